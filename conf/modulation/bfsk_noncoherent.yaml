_target_: torchcoop.NoncoherentBFSK
