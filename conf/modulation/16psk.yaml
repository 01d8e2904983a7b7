_target_: torchcoop.PSK
order: 16
