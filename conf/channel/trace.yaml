_target_: torchcoop.Trace
path: null # a .csv, .tsv, .npz or .mat file of measured gains
coherence: frame # or the number of symbols that share one row
