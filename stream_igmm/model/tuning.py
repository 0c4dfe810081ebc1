"""The method's tuning constants in one table, each with its reason.

Limits that change no result, as they only guard against overflow or rounding or set the size of a
block, stand beside their arithmetic.
"""

# Scaling and principal components
WILD_RANGES = 1_000  # A value this many usual ranges from its median is no measurement.
FEWEST_COMPONENTS = 32  # So few cost little, and see more sharply than the residual does.
MOST_COMPONENTS = 200  # The cost of a cluster grows with the square of this.
FLIGHTS_PER_COMPONENT = 4  # With fewer, the last components are accidents of the history.
HELD_OUT_VARIANCE = 0.7  # A component that keeps less on unseen flights is such an accident too.
SURE_COMPONENTS = 4  # So many are kept even if they fail that test.
SMOOTH_REDUCTION = 3  # Flights that PCA shortens by this factor are treated as time series.
QUANTILE_FLIGHTS = 500  # Enough to place a median and a usual range.
MOST_UNREDUCED = 2_000  # Values in a flight without PCA. A covariance has the square of this.
LARGEST_EXACT = 1_500  # Past this size of matrix, subspace iteration finds the components sooner.
RESIDUAL_FLIGHTS = 2_000  # Enough to measure the usual residual on.
STALEST_RATIO = 10.0  # A larger residual is a fault of that flight, and not of the components.

# The offline fit
FEWEST_FLIGHTS = 10  # Each of ten folds needs a flight.
LARGEST_FOLD = 2 / 3  # Without a log that has more of the history, too little is left to fit on.
SHORT_HISTORY = 200  # With fewer, each flight shapes its own measure, and tails are unknown.
BIC_PATIENCE = 6  # BIC doesn't fall steadily, so the search tries this many more K.
BIC_VALUES = 200_000  # K is sought on a random part of a larger history, to bound the time.
MOST_SCATTERED = 0.15  # A larger share of the history is flying, however scattered.
SCATTERED_WIDTH = 8  # A minor component this many times wider than usual only gathers outliers.
SPARE_COMPONENTS = (1, 4, 10)  # With K given, so many more get the chance to gather outliers.
SPARE_GAIN = 0.3  # They stay out only if the median flight's log-likelihood gains this much.

# Estimating a Gaussian
PRIOR_FLIGHTS = 2.0  # The shared shape counts as this many, so that no variance is zero.
MOST_SETTLED = 5_000  # Flights within which every cluster that learns gets a new covariance.
EM_TOLERANCE = 3e-4  # EM has converged when its objective falls by less than this per flight.
EM_STEPS = 100  # It stops here at the latest.

# Classifying
WEIGHT_FLIGHTS = 20  # The long-run weights count as this many flights beside a batch.
RECLASSIFY_ROUNDS = 8  # A newborn cluster gathers its pattern from the pool well within so many.

# Births
POOL_FLIGHTS = 500  # The search compares all pairs of outliers.
POOL_LIFETIME = 10_000  # Flights after which an outlier that founded nothing is forgotten.
MIN_POINTS = 5  # DBSCAN's MinPts in the paper, and so the smallest cluster.
CORE_SHARES = (0.15, 0.5, 0.9)  # One ε can't suit tight and loose groups, so three are tried.
GAP_DEPTH = 0.2  # Behind a new cluster, the density must fall to this share of its own.
CROWD_TAIL = 0.05  # Or too many must lie in a ball that would hold all but this share of a cluster.
LEAST_GROUP_WIDTH = 0.25  # In σ. Behind a narrower group, any few flights would look like a gap.
CENTRING_STEPS = 3  # A crowd's ball settles on its centre within so many.
BIRTH_EVIDENCE = 15.0  # The log-likelihood ratio of a birth. It is high, as there are many tries.
SLOW_BIRTH_EVIDENCE = 1.0  # For each founder, if alpha explains them. An empty gap gives more.
WIDEST_BIRTH = 2.5  # A group with this many times the history's whole spread is noise.

# Habits
ALIKE_COSINE = (
    0.6  # Between two departures. Chains of such pairs follow a step through its timings.
)
ALIKE_CHANCE = 0.001  # In few dimensions the cosine is raised, until chance gives it this rarely.
DEPARTURE_BLUR = 0.05  # Of a flight's length, so that one step at nearby times departs alike.
LEAST_HABIT = 20  # Flights. A few alike outliers in a row may be one gust of weather.
HABIT_SHARE = 0.4  # Of the outliers of its time. Two habits at once still each have more.

# Which clusters are examined
GROWTH = 1.2  # Less is too little to change a cluster, so it sets how often one is screened.
SCREEN_STEP = 0.1  # After that it is screened again each time it has gained this share.
SCREEN_LEVEL = 0.01  # Of its tests for flights that lean to one side. An error costs only time.
YOUNG_SCREEN_LEVEL = 0.001  # Lower for a young cluster, which the schedule soon reaches anyway.
SCREEN_WIDTH = 1.15  # A spread that calls for a look, well short of one that counts as drift.
SCREEN_SIGMAS = 0.5  # The same for a move of the mean residual.
SCREEN_RATIO = 1.5  # And for flying that has become this many times as common.
OVERLAP_SIGMAS = 3.0  # The halves of one cluster lie nearer than this.
UNEXAMINED_SHARE = 2 / 3  # A cluster that has tripled is examined whatever the screen says.
MOST_UNEXAMINED = 10_000  # So is one that has had so many flights, so that nothing stays unseen.

# Merges and splits
LEAST_PART = 10  # Flights on the smaller side. Fewer would let chance make a group.
DIRECTIONS = 3  # In many more, BIC's penalty would hide every second group.
T_FREEDOMS = (1.5, 2, 3, 4, 6, 9, 15, 30, 1000)  # The one group's tails, from wild to Gaussian.
DIVISION_STEPS = 40  # EM that is still moving then has no two groups to find.
T_TOLERANCE = 0.5  # The one group's fit ends at this gain, a sixtieth of BIC's penalty.
REFINE_TOLERANCE = 1e-5  # Per flight and dimension. EM is slow where clusters overlap.
USUAL_STEPS = 4  # With their covariance given, two groups settle within so many.
SPLIT_EVIDENCE = 1.0  # A second Gaussian must gain this multiple of BIC's penalty.
MERGE_EVIDENCE = 0.5  # Lower than for a split, so that the two can't take turns.
WIDE_VARIANCE = 1.4  # A group with this many times a usual cluster's variance may be two of them.
USUAL_EVIDENCE = 2.0  # The log-likelihood ratio for that, which BIC counts as positive evidence.
USUAL_SIGMAS = 2.5  # Their means must lie this far apart. Nearer, two look like one long cluster.
VALLEY_DEPTH = 0.8  # Between two groups, the density must fall to this share of each one's.
VALLEY_EVIDENCE = 3.0  # The log-likelihood ratio for that: about 2.5 standard errors.
VALLEY_CUTS = 13  # Where a valley may begin and end. More would only find more by chance.
NEIGHBOUR_SIGMAS = 5.0  # Clusters further apart share no flights, and are never compared.
MOST_NEIGHBOURS = 4  # Bounds the time that one cluster's comparisons take.
SAMPLE_FLIGHTS = (400, 1_000)  # A cluster's recent flights, in many dimensions and in few.
SAMPLE_VALUES = 20_000  # Between those bounds, a sample has this many coordinates.

# Bounds on the model
DETAIL_CLUSTERS = 32  # Past this, only news splits a cluster, so that room stays for it.
MOST_CLUSTERS = 64  # Each one adds to the cost of every score.
SPARE_CLUSTERS = 16  # During an update, so that a full model still notices a new pattern.
IDLE_FLIGHTS = 20_000  # A provisional cluster retires after so many have gone elsewhere.
MEMORY_FLIGHTS = 100_000  # Older flights fade, or the model would stop learning.
LEAST_FADED = 100.0  # Fading stops here, so that an idle cluster keeps its shape.
ABSENT_SHARE = 0.25  # Of its approved share. Above it, a pattern's rate of alerts rises little.
TRAIL_STEPS = 128  # Enough for the report's charts.

# The approved record
RECORD_COMPONENTS = 32  # More didn't rank labelled anomalies better.
RECORD_VALUES = 100_000  # Fewer components in many dimensions, to bound a snapshot's size.
APPROVED_PER_PATTERN = 1_000  # As many as the recent flights that they are compared with.
APPROVED_IN_ALL = 3_000  # Bounds the size of the state, and the time of a test for news.
GROUP_SIZE = 5  # A snapshot holds only means of this many approved flights.

# Carrying decisions over to another fit
MATCHING_SHARE = 0.75  # Of a pattern's flights. With less, a flag could fall on much normal flying.
MATCHING_DRAWS = 100  # Flights drawn from each cluster, to see where the other fit puts them.
CARRYING_DRAWS = 400  # Stand-ins that carry a cluster into another projection: a full sample.
LEAST_RENEWED = 30  # A renewal describes each cluster by at least so many flights or stand-ins.

# Peaks
LEAST_EXTREME_SPREAD = 0.5  # Of the parameter's spread, or a steady extreme would alert on trifles.
TAIL_SHARE = 0.02  # The approved flights whose extremes show how heavy the tail is.
TAIL_PRIOR_FLIGHTS = 20  # With so many, that tail counts for half, and a Gaussian one for half.
PEAK_MARGIN = 1.5  # Real tails are heavier than any history shows, so bounds lie this much further.
LIKE_SIGMAS = 3.0  # A flight is like approved ones if most of its values lie this near to theirs.
LIKE_SHARE = 0.75  # That many. Otherwise it is another way of flying, and no peak in a known one.

# News
RECENT_FLIGHTS = 1_000  # What "recent" means for shares, rates and the median distance.
NEWS_RATIO = 2.0  # Flying is news when it has become this many times as common.
SUSPECT_RATIO = 1.4  # To confirm that. Approved flights shaped the other clusters, and prefer them.
NEWS_LEVEL = 0.001  # The level of that test. It is low, as it is repeated for years.
SUSPECT_SHARE = 0.02  # A suspect's least weight in its test. An old model would give it no flights.
TRIAL_FLIGHTS = 400  # A suspect is cleared after so many in its pattern: all that a sample holds.
SPELL_LEVEL = 1e-4  # Flights so bunched in time need no confirmation. Hence the level is very low.
DRIFT_SIGMAS = 2.0  # Or when its mean has moved by this many approved standard deviations.
DRIFT_WIDTH = 1.4  # Or when it is spread this many times as widely.
DRIFT_FLIGHTS = 100  # Fewer recent flights may be one day's weather.

# A sender's mistakes
MISTAKE_GAIN = 3.0  # Undone, one leaves a flight this many times nearer, by squared distance.
SURE_MISTAKE_GAIN = 10.0  # Or this many, if the flight is an outlier even so.

# Repeats
REPEAT_SIGMAS = 0.1  # Real flights never come this near to each other in every dimension.
REPEAT_CHANCE = 1e-8  # In few dimensions they do, so the radius shrinks until it is this rare.
REPEAT_LEADING = 16  # Hardly any flight comes that near in even so few dimensions.

# The threshold
TAIL_OUTLIERS = 60  # Past scores below r, which place it to within about 13%.
TAIL_FLIGHTS = (2_000, 100_000)  # Bounds on the past scores that this calls for.
GROSS_RATIO = 10.0  # A flight within this many median distances is never a gross outlier.
MOST_MARGIN = 100.0  # Times the furthest of a short history. A flight beyond always alerts.
CUSHION = 4.0  # Added to distances, so that their median is steady in few dimensions.
TIE_MARGIN = 0.01  # r lies this far below its quantile, or flights that tie there would all alert.
CEILING_ROOM = 2.0  # Outliers can draw r at most this many times as far from the median.
SURE_OUTLIERS = 3  # A history with fewer below r gets more room, as r is then uncertain.
RATE_CONFIDENCE = 0.99  # The outlier rate that r could explain, given the flights that placed it.
DOUBT_EVIDENCE = 2.5  # From this log-likelihood ratio for a surge, scores stop moving r.
SURGE_EVIDENCE = 10.0  # At this one the surge is announced.

# When an update comes
BATCH_FLIGHTS = (100, 1_000)  # The default batch of a young model, and of an old one.
YOUNG_FLIGHTS = 5_000  # Until it has seen so many, a hundred flights still teach a model much.
SEEN_PER_BATCHED = 20  # Then a batch is this part of all that it has seen; the paper's is 1 in 13.
BURST_OUTLIERS = 10  # Twice MIN_POINTS: about the fewest that can show a gap.
BURST_RATE = 3  # On top of this multiple of the outliers that alpha expects.

# Explanations
MOST_DEVIATIONS = 5  # A reader takes in no more.
LEAST_DEVIATION_SHARE = 0.05  # A parameter with less of a flight's strangeness isn't named.
LEAST_SAMPLE_SPREAD = 0.5  # Of its parameter's spread, or a steady moment would explain everything.
EXAMINED_PARAMETERS = 50  # Those with the furthest readings. It bounds an alert's time.
PLAIN_SIGMAS = 4.0  # Evidence this strong explains an outlier by itself.
STRETCH_LEVEL = 0.45  # A stretch holds the readings that stray by this share of the furthest one.
LEAST_SWINGS = 2  # An oscillation crosses to the other side and comes back.
BRIEF_SHARE = 0.05  # A stretch of at most this share of a flight, or of two samples, is a peak.

# Context: reading a field
WILD_SIGMAS = 30.0  # A number this far from the median is taken for a mistake.
RANGE_TAIL = 0.01  # A number's range leaves out this share of the history at each end.
RANGE_MARGIN = 1.0  # A number is marked from this many standard deviations beyond that range.
MOST_CATEGORIES = 200  # Bounds the model's size.

# Context: the ways of flying within which effects are measured
MOST_GROUPS = 6  # They need only tell the main procedures apart.
GROUP_COMPONENTS = 10  # Those differ in the leading components.
FLIGHTS_PER_GROUP = 10  # A short history is tried in fewer groups.
GROUPS_APART = 2.2  # Distance over summed spreads. A Gaussian's halves give 1.3, a flat one's 1.7.
GROUP_STEPS = 8  # Classification EM settles within so many.
LEAST_KEPT_GROUP = 10  # A smaller one is only outliers, whose values would get into snapshots.

# Context: estimating effects
EFFECT_COMPONENTS = 60  # The directions in which an effect is weighed against the noise.
FLIGHTS_PER_EFFECT_COMPONENT = 5  # With fewer, the noise's covariance is mostly accident.
EFFECT_FLIGHTS = 2000  # Enough to find those directions on.
OWN_SLOPES_FLIGHTS = 50  # A smaller group takes the slopes that all share.
OWN_SLOPES_TERMS = 40  # So does every group with more terms, which bounds the model's size.
PENALTY_STEPS = 30  # The ridge penalties settle within so many.
HUBER_RATIO = 3.0  # A flight counts less once its squared distance is this many times the median.
MATTERING_DISTANCE = 0.5  # The mean squared distance by which a field must move flights.
NEGLIGIBLE_LEVERAGE = 0.005  # Contexts only so much rarer than usual widen nothing.
MOST_LEVERAGE = 0.9  # Or a category's only flight would have an endless leave-one-out error.
LEAST_EFFECT_ERROR = 1e-3  # Of an effect, so that a parameter that it fixes keeps some spread.

# Context: allowing for uncertain fields
UNKNOWN_SPREAD = 3.0  # The prior σ of an unknown term. It is wide, since the season may be another.
EXTRAPOLATION_ERROR = 0.2  # Of the noise, for each standard deviation beyond the history's range.
MOST_WIDENING = 4.0  # However little is known, a flight is allowed at most twice the usual spread.
MOST_WIDENING_TO_LEARN = 1.1  # Flights that share the slopes' error would look like a new pattern.

# Learning from answers
LEVELS_PER_SPREAD = 32  # A rule's bounds lie on so many rungs for each standard deviation.
QUICK_TREES = 24  # Enough to choose a question, and to foretell answers that are left out.
TREES = 96  # For the rules that alert.
MOST_LEAVES = 12  # However many answers there are, a watch stays small and quick.
LEAST_LEAF = 2  # No rule is made for a single flight.
LEAST_GAIN = 0.3  # A split must lower the squared error by so much of an answer.
LEAF_COST = 0.5  # In the same unit, when trees are weighed against each other.
TREE_SHARPNESS = 1.5  # A tree that costs one more wrong answer has e to the minus this of the say.
LEAST_TREE_WEIGHT = 0.02  # Of the best tree's. A lighter one would only slow the watch.
BEST_SPLITS_EVERY = 4  # One tree in so many takes the best bounds, which random ones miss.
SEARCHED_FEATURES = 0.3  # The share that such a tree looks at for each split.
FEW_ANSWERS = 30  # With more, that falls with their square root.
LEAST_LEAF_CHANCE = 0.1  # A leaf with less makes no rule.
TREE_ANSWERS = 200  # Of more answers, each tree sees so many.
ASSUMED_FLIGHTS = 100  # Each tree takes so many unanswered flights as noes,
ASSUMED_ANSWERS = 5.0  # which together weigh as much as so many answers.
BACKGROUND_FLIGHTS = 600  # They are drawn from so many.
DOUBT = 0.5  # The chance at which an answer teaches most.
CUT = 0.35  # Under a half, since a flight that is only assumed a no may be a yes.
ANSWER_FOLDS = 10  # Each answer left out is missed, so with fewer it would underrate itself.
ANSWER_WORTH = 0.35  # As evidence of precision, beside an answer on an alert drawn at random.
FIRST_CHECK = 10  # With fewer answers, no flight is a likely enough yes or no to be a check.
UNLIKELY = 0.1  # Up to this chance, a flight is a likely no.
ODD_FEATURES = 48  # So many tell which flights are odd, and keep a question quick.
FORECASTS = 14  # The most times that rules are made from earlier answers, to foretell later ones.
SHUFFLES = 2_000  # Of the answers, to see how well chance would foretell them.
LEARNED_LEVEL = 0.04  # The share of shuffles that may do as well.
MOST_TRAITS = 8  # A weaker trait says nothing of a kind.

# Ranking alerts by verdicts
NEAR_DISTANCE = 0.25  # A verdict counts 1/e at this mean square. Two flights are about 1.3 apart.
NEARNESS_WEIGHT = 0.5  # Beside the chance that the rules give.
WORST_WEIGHT = 0.02  # For each step of severity, so that it decides where verdicts don't.
FEWEST_OF_EACH_VERDICT = 3  # With fewer, no variance can be estimated.
BETTER_SIGMAS = 1.645  # One-sided, at a level of 0.05.
