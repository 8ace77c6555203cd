package vfs

// stripForFormat1 clears the fields of events that a head of format 1 would refuse.
func stripForFormat1(events []event) {
	for i := range events {
		events[i].origin = origin{}
		events[i].Parent = 0
	}
}
