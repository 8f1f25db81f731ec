"""What estimators and inference share: from columns to arrays, search and regression."""
