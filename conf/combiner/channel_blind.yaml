channel_blind:
  _target_: torchcoop.ChannelBlind
  alpha: 0.1
