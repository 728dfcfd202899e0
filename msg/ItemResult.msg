# What became of one item of a mission.

string DONE="done"
string SKIPPED="skipped"
string FAILED="failed"
string PENDING="pending"

# An item stays pending if the mission ends before its turn
string status

# As in FlyMission, for an item that was skipped or has failed
uint16 error_code
string message
