"""The episodes study: freezing in whole recordings, as a clinic scores it."""
