"""Problems whose criterion is a deviance or another loss, with the family apart."""
