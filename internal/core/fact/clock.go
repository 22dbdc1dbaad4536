package fact

// FirstTime is when an event with no usable time of its own first arrived.
type FirstTime struct {
	Source, ID, Type string
	Time             Time
}

// ClockKey is where the first time of a source's id is kept. Every version looks for it there.
func ClockKey(source, id string) Key { return Key{Kind: Clock, Object: "event " + id, Origin: source} }

// shared is the fact under ClockKey. Its ID holds the event's type, and is empty where
// the writer kept no type. Its level lets it win a tie against such a fact.
func (f FirstTime) shared() Fact {
	clock := Fact{Key: ClockKey(f.Source, f.ID), Stamp: Stamp{Time: f.Time, ID: f.Type}}
	if f.Type != "" {
		clock.Level = Granted
	}
	return clock
}

// apart is the fact for a type that shares its source and id with another.
func (f FirstTime) apart() Fact {
	clock := f.shared()
	clock.Relation = f.Type
	return clock
}

// Remember returns the facts that keep a first time, or none if the index has one as early.
func (x *Index) Remember(first FirstTime) []Fact {
	if known, found := x.FirstTime(first.Source, first.ID, first.Type); found && known <= first.Time {
		return nil
	}
	held, found := x.Get(ClockKey(first.Source, first.ID))
	switch {
	case !found || held.ID == first.Type:
		return []Fact{first.shared()}
	case held.ID == "":
		first.Type = ""
		return []Fact{first.shared()}
	case held.Time < first.Time:
		return []Fact{first.apart()}
	}
	displaced := FirstTime{Source: first.Source, ID: first.ID, Type: held.ID, Time: held.Time}
	return []Fact{displaced.apart(), first.apart(), first.shared()}
}

// FirstTime returns the time that is kept for an event. One that was kept with no type holds for all.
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
