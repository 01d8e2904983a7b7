_target_: torchcoop.Outage
threshold_db: null # the SNR below which there is an outage
rate: null # or bits per channel use, 1 by default, which need 2^(slots * rate) - 1
slots: null # the time slots of a message; null is those of the network or the model
