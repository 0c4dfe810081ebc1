from tests.release import surface
from tests.release.commands import commands, options


def test_the_public_names_are_those_that_were_released():
    """An addition needs only `make reference`. Anything else breaks someone's program."""
    assert surface.surface() == surface.FILE.read_text()


def test_every_option_has_help():
    every = [(name, each) for name, command in commands().items() for each in options(command)]
    assert [(name, each.opts) for name, each in every if not each.help] == []
