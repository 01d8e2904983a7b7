_target_: torchcoop.CdmaPairPipeline
pairs: 1
codes: complementary # or walsh, gold, random
sets: null # complementary sets, and so bands; null is the fewest that serve the users
code_length: null # chips on a band; null is 8 for complementary codes, 31 for gold, otherwise 32
delays: null # the chips by which each user is late, as in [0,3]
max_delay: 0 # or draw each delay from 0 to this, in every frame
partner_error: null # a fixed bit error rate, in place of the link between the users
even_amplitudes: null # fixed [γ2,γ3] over unit noise per axis, in place of fading ones
even_power: null # [own,relayed] energy in the even interval over the odd one's; null is [1,1]
gain_db: # sd is the user's link, rd its partner's, and sr those between users
  sd: 0
  sr: 0
  rd: 0
shortcut: true # skip the chips where the codes are exactly orthogonal
pilots: null # pilot symbols for each fade of every link; null is perfect CSI
feedback_correlation: 1 # between the partner's gain and its fed-back CSI; below 1 is outdated
frame_length: null # symbols in a frame; null is 100, or a code's own length
