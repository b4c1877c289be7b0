"""The estimator of Korinek, Mistiaen and Ravallion: response probabilities from groups' response rates."""
