_target_: torchcoop.Capacity
slots: null # the time slots of a message; null is those of the network or the model
