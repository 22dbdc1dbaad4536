package writer

// quantum is how many tuples one job gives before the next has its turn. A job with no
// more than that is small.
const quantum = 25

// lane takes turns between jobs, so that a small one does not wait for a large one.
type lane struct {
	// runs has the entries that each job has left.
	runs [][]*entry
}

func (l *lane) push(run []*entry) {
	if len(run) > 0 {
		l.runs = append(l.runs, run)
	}
}

// drain offers entries to accept until it has had enough.
func (l *lane) drain(accept func(*entry), enough func() bool) {
	for len(l.runs) > 0 && !enough() {
		run := l.runs[0]
		l.runs[0], l.runs = nil, l.runs[1:]
		given := 0
		for given < min(len(run), quantum) && !enough() {
			accept(run[given])
			given++
		}
		l.push(run[given:])
	}
}

// gate keeps a grant from passing an earlier removal.
type gate struct {
	// holds counts the removals that are outstanding, by their place in the stream.
	holds   map[uint64]int
	waiting []gatedRuns
	// moved is set when something may have become free to go.
	moved bool
}

// gatedRuns are the grants that wait for the removals up to one place.
type gatedRuns struct {
	place uint64
	runs  [][]*entry
}

func (g *gate) hold(place uint64) { g.holds[place]++ }

func (g *gate) release(place uint64) {
	g.holds[place]--
	if g.holds[place] == 0 {
		delete(g.holds, place)
		g.moved = true
	}
}

func (g *gate) add(run []*entry, place uint64) {
	if len(run) == 0 {
		return
	}
	if len(g.waiting) == 0 || g.waiting[len(g.waiting)-1].place != place {
		g.waiting = append(g.waiting, gatedRuns{place: place})
	}
	last := &g.waiting[len(g.waiting)-1]
	last.runs = append(last.runs, run)
	g.moved = true
}

// open moves the grants that wait for nothing any more into a lane.
func (g *gate) open(into *lane) {
	if !g.moved {
		return
	}
	g.moved = false
	earliest := ^uint64(0)
	for place := range g.holds {
		earliest = min(earliest, place)
	}
	still := g.waiting[:0]
	for _, gated := range g.waiting {
		if gated.place < earliest {
			into.runs = append(into.runs, gated.runs...)
		} else {
			still = append(still, gated)
		}
	}
	clear(g.waiting[len(still):])
	g.waiting = still
}
