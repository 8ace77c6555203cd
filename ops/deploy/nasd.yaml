# The settings of the nasd service: any flag of `nasd up --help`.
# Set them before the first start, with `systemctl enable --now nasd`.

# This machine's address, and the clients of the share "data".
#listen: 192.168.1.10
#allow: [192.168.1.0/24]

# To join a cluster, what `nasd token` prints on one of its nodes. Only the first start needs it.
#join: nasd1-...
