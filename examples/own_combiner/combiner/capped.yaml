capped:
  _target_: capped.Capped
  cap_db: 5.0
