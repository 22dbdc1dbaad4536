package fact

// FirstTime is when an event with no usable time of its own first arrived.
type FirstTime struct {
	Source, ID, Type string
	Time             Time
}

// ClockKey is where the first time of a source's id is kept. Every version of the worker looks for
// it there, including those that keep no type.
func ClockKey(source, id string) Key {
	return Key{Kind: Clock, Object: "event " + id, Origin: source}
}

// shared is the fact under ClockKey. Its ID holds the event's type, and is empty where
// the writer kept no type. Its level lets it win a tie against such a fact.
func (f FirstTime) shared() Fact {
	clock := Fact{Key: ClockKey(f.Source, f.ID), Stamp: Stamp{Time: f.Time, ID: f.Type}}
	if f.Type != "" {
		clock.Level = Granted
	}
	return clock
}

// apart is the fact under a key of the type's own, for when another type has the ClockKey.
func (f FirstTime) apart() Fact {
	clock := f.shared()
	clock.Relation = f.Type
	return clock
}

// Remember returns the facts that keep a first time, or none if the index has one as early.
func (x *Index) Remember(first FirstTime) []Fact {
	known, found := x.FirstTime(first.Source, first.ID, first.Type)
	if found && known <= first.Time {
		return nil
	}
	held, found := x.Get(ClockKey(first.Source, first.ID))
	heldType := held.ID
	switch {
	case !found || heldType == first.Type:
		return []Fact{first.shared()}
	case heldType == "":
		// A time with no type holds for all types, and so must the one that replaces it.
		first.Type = ""
		return []Fact{first.shared()}
	case held.Time < first.Time:
		return []Fact{first.apart()}
	}
	// The earliest time takes the ClockKey. Both also get their own keys, so that neither is
	// lost whichever of them wins the merge.
	displaced := FirstTime{Source: first.Source, ID: first.ID, Type: heldType, Time: held.Time}
	return []Fact{displaced.apart(), first.apart(), first.shared()}
}

// FirstTime returns the time that is kept for an event. One that was kept with no type holds for
// all types.
func (x *Index) FirstTime(source, id, eventType string) (Time, bool) {
	key := ClockKey(source, id)
	shared, found := x.Get(key)
	if !found || shared.ID == "" || shared.ID == eventType {
		return shared.Time, found
	}
	key.Relation = eventType
	apart, found := x.Get(key)
	return apart.Time, found
}
