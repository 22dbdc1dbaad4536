package fact

// FirstTime is when an event with no usable time of its own first arrived.
type FirstTime struct {
	Source, ID, Type string
	// List names the list that the event is a part of, if any. The list has a first time too, kept
	// as if this were an event's id, so that all its parts count at the arrival of the first.
	List string
	Time Time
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
	clocks := x.remember(first)
	if first.List == "" {
		return clocks
	}
	list := FirstTime{Source: first.Source, ID: first.List, Type: first.Type, Time: first.Time}
	if known, found := x.FirstTime(first.Source, first.ID, first.Type); found {
		list.Time = min(list.Time, known)
	}
	return append(clocks, x.remember(list)...)
}

// Earliest returns the earliest time that is kept for an event, or for its list. It ignores
// event.Time.
func (x *Index) Earliest(event FirstTime) (Time, bool) {
	own, found := x.FirstTime(event.Source, event.ID, event.Type)
	if event.List == "" {
		return own, found
	}
	ofList, listFound := x.FirstTime(event.Source, event.List, event.Type)
	if listFound && (!found || ofList < own) {
		return ofList, true
	}
	return own, found
}

func (x *Index) remember(first FirstTime) []Fact {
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
