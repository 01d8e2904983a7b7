channel_blind:
  _target_: torchcoop.combiners.blind.ChannelBlind
  alpha: 0.1
