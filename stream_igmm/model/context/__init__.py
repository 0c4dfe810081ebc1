"""What a flight's conditions add to it. The rest of the model sees flights with that taken out."""
