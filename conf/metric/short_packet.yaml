_target_: torchcoop.ShortPacket
n: 200 # channel uses of a packet
k: 100 # its information bits
