_target_: torchcoop.Polar5GCode
k: 64 # information bits in a frame
n: 128 # coded bits
list_size: 8 # 1 is successive cancellation
link: uplink # or downlink
