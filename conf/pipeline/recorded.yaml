_target_: torchcoop.RecordedPipeline
path: null # a .npz, .mat or .h5 file with bits and the arguments of observe, by their names
tracking: null # the largest carrier offset to follow, in cycles a symbol; needs pilots
frame_length: null # cut each row into frames of this many symbols
skip: 0 # frames to leave out at the start
