"""How far an estimate can be believed: findings, intervals and validation."""
