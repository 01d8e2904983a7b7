_target_: torchcoop.RelayPipeline
relays: 1
hops: 2
direct: true # false removes the source-destination link
selection: all # or best (strongest weakest hop), partial (strongest first hop): one branch sends
selection_per: fade # or frame: one branch for all fades or subcarriers, judged by its worst
antennas: 1 # at the destination
gain_db: # sr and rd also take a list with a number for each branch
  sd: 0
  sr: 0
  rd: 0
positions: null # even, or an x or [x, y] for each relay; the source is at 0, the destination at 1
path_loss_exponent: null # null is 3 when positions are given
power: per_node # or total: the senders share one node's power evenly; or the source's share of it
pilots: null # pilot symbols for each fade of every link; null is perfect CSI
feedback_correlation: 1 # between a source-relay gain and its fed-back CSI; below 1 is outdated
tracking: null # the largest carrier offset that every node follows, in cycles a symbol; needs pilots
frame_length: null # symbols in a frame; null is 100, or a code's own length
