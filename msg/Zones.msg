# All no-fly zones that are in force.

Zone[] zones
