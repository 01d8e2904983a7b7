_target_: torchcoop.Threshold
threshold_db: 5.0 # the relay is silent while its incoming hop has a lower Es/N0
decode: false # true decodes the channel code and encodes it again
