"""Minimisation, model comparison, order selection and the posterior, shared by all criteria."""
