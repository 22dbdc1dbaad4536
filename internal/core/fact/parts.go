package fact

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The Relation of a Parts fact, which keeps a team's roster apart from a set of grants on the team.
const (
	partsOfRoles  = "roles"
	partsOfGrants = "grants"
)

// ListName is what the parts of one list have in common.
type ListName struct {
	Object, Origin, Source string
	// Stated is the time that the parts state, as text, since a Time does not reach far enough.
	Stated string
	Count  int
	// OfRoles is set for a team's roster.
	OfRoles bool
}

// StatedTime returns a ListName's Stated, which is the same in any zone.
func StatedTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// Key is that of the list's Parts fact. Its spaces keep it apart from every OpenFGA object.
func (n ListName) Key() Key {
	object := fmt.Sprintf("parts %s %s %d %s", n.Object, n.Stated, n.Count, n.Source)
	key := Key{Kind: Parts, Object: object, Relation: partsOfGrants, Origin: n.Origin}
	if n.OfRoles {
		key.Relation = partsOfRoles
	}
	return key
}

// Digest stands for the list in a Lists. No part knows the subjects of the others, so it is made
// from the name.
func (n ListName) Digest() Lists { return ListOf([]string{n.Key().Object}) }

// Part returns the fact that one of the list's parts states, with the relations that it names.
func (n ListName) Part(stamp Stamp, number int, relations []string) Fact {
	seen := newProgress([]numbers{{number, number}}, relations)
	return Fact{Key: n.Key(), Stamp: stamp, Progress: seen}
}

// PartedList is a list in parts, as far as they have come.
type PartedList struct {
	ListName
	// Time and ID are those of its earliest part.
	Time Time
	ID   string
	// Received counts the parts that are in.
	Received int
	// Relations has those that any part names. A roster's is "", as in a List.
	Relations []string

	received []numbers
}

// PartedList reads a Parts fact.
func (f Fact) PartedList() PartedList {
	var words [5]string
	copy(words[:], strings.SplitN(f.Object, " ", len(words)))
	list := PartedList{Time: f.Time, ID: f.ID}
	list.ListName = ListName{
		Object:  words[1],
		Stated:  words[2],
		Source:  words[4],
		Origin:  f.Origin,
		OfRoles: f.Relation == partsOfRoles,
	}
	list.Count, _ = strconv.Atoi(words[3]) // Key wrote it.
	list.received, list.Relations = f.Progress.read()
	for _, run := range list.received {
		list.Received += run.last - run.first + 1
	}
	if list.OfRoles {
		list.Relations = []string{""}
	}
	return list
}

// Finished reports whether every part is in.
func (p PartedList) Finished() bool { return p.Received >= p.Count }

// Missing names the parts that are not in, as in "2, 5-7".
func (p PartedList) Missing() string {
	var missing []string
	next := 1
	for _, run := range append(slices.Clone(p.received), numbers{p.Count + 1, p.Count + 1}) {
		if run.first > next {
			missing = append(missing, numbers{next, run.first - 1}.String())
		}
		next = run.last + 1
	}
	return strings.Join(missing, ", ")
}

// Lists returns the List facts that it amounts to, one for each relation. It has none until it is
// finished.
func (p PartedList) Lists() []Fact {
	if !p.Finished() {
		return nil
	}
	lists := make([]Fact, len(p.Relations))
	for i, relation := range p.Relations {
		lists[i] = Fact{
			Key:   Key{Kind: List, Object: p.Object, Relation: relation, Origin: p.Origin},
			Stamp: Stamp{Time: p.Time, Source: p.Source, ID: p.ID},
			Lists: p.Digest(),
		}
	}
	return lists
}

// Progress is the parts of a list that are in, and the relations that they name, as in
// "1-3,5 reader writer".
type Progress string

// numbers is a run of parts.
type numbers struct{ first, last int }

func (n numbers) String() string {
	if n.first == n.last {
		return strconv.Itoa(n.first)
	}
	return strconv.Itoa(n.first) + "-" + strconv.Itoa(n.last)
}

func newProgress(runs []numbers, relations []string) Progress {
	slices.SortFunc(runs, func(a, b numbers) int { return cmp.Compare(a.first, b.first) })
	var texts []string
	for len(runs) > 0 {
		joined := runs[0]
		for len(runs) > 0 && runs[0].first <= joined.last+1 {
			joined.last = max(joined.last, runs[0].last)
			runs = runs[1:]
		}
		texts = append(texts, joined.String())
	}
	words := []string{strings.Join(texts, ",")}
	words = append(words, slices.Compact(slices.Sorted(slices.Values(relations)))...)
	return Progress(strings.Join(words, " "))
}

func (p Progress) read() (runs []numbers, relations []string) {
	words := strings.Split(string(p), " ")
	for text := range strings.SplitSeq(words[0], ",") {
		from, to, _ := strings.Cut(text, "-")
		first, err := strconv.Atoi(from)
		last, _ := strconv.Atoi(to) // A single number has no end.
		if err == nil {
			runs = append(runs, numbers{first, max(first, last)})
		}
	}
	return runs, words[1:]
}

func (p Progress) union(other Progress) Progress {
	switch {
	case other == "" || other == p:
		return p
	case p == "":
		return other
	}
	runs, relations := p.read()
	moreRuns, moreRelations := other.read()
	return newProgress(append(runs, moreRuns...), append(relations, moreRelations...))
}
