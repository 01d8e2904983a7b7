adc:
  _target_: adc.CoarseADC
  at: destination
