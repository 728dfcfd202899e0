# Looks at four things in the workshop for 3 s each, comes home, and lands.
# Positions are in metres, in the map's frame. docs/reference/missions.md lists the keys.
items:
  - {type: take_off, height: 1.2}
  - {type: go_to, name: cabinet, position: [1.4, 7.8, 1.5], look_at: [1.1, 9.4], dwell: 3}
  - {type: go_to, name: shelf, position: [9.0, 8.5, 1.5], heading: 90, dwell: 3}
  - type: go_to
    name: rack
    note: The store room is narrow, and its door may be shut.
    position: [14.2, 1.5, 1.5]
    look_at: [15.6, 1.4]
    dwell: 3
    speed_limit: 1.0
    if_unreachable: skip
  - {type: go_to, name: bench, position: [8.3, 1.8, 1.2], heading: -90, dwell: 3}
  - {type: return}
  - {type: land}
