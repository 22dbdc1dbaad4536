package consumer

import (
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

const (
	notePartsStep = "note the parts of a list"
	// partsPoll is the time between looks for the parts that another replica holds.
	partsPoll = 25 * time.Millisecond
)

// part is an accepted event that is one part of a list.
//
// Parts are merged in any order, and whoever then finds the list finished queues its leavers. The
// part that is last in the stream answers for the list: its receipt waits for the leavers, and has
// the list's warnings.
type part struct {
	*delivery
	fact  fact.Fact
	notes warn.PartNotes
	note  warn.NotedPart
}

func partOf(d *delivery) (part, bool) {
	if d.Part().Count == 0 || d.Rejection != nil {
		return part{}, false
	}
	f, _ := warn.PartsFact(d.Facts)
	notes := warn.NotesOf(f)
	note := notes.New(d.Part().Number, d.Sequence, fact.At(d.Arrived))
	return part{delivery: d, fact: f, notes: notes, note: note}, true
}

func partsOf(batch []*delivery) (parts []part) {
	for _, d := range batch {
		if p, isPart := partOf(d); isPart {
			parts = append(parts, p)
		}
	}
	return parts
}

func (p part) isFinished(v projection.View) bool { return p.isFinishedWith(v, nil) }

// isFinishedWith also counts those of some unmerged parts that are earlier in the stream.
func (p part) isFinishedWith(v projection.View, unmerged []earlierFact) bool {
	merged, found := v.Facts.Get(p.fact.Key)
	for _, f := range unmerged {
		if f.Key == p.fact.Key && f.sequence < p.Sequence {
			merged = fact.Merge(merged, f.Fact)
		}
	}
	return found && merged.PartedList().Finished()
}

// noteParts must come before their merge, so that whoever sees a part also sees its place.
func (c *consumer) noteParts(ctx context.Context, parts []part) error {
	if len(parts) == 0 {
		return nil
	}
	notes := make([]warn.NotedPart, len(parts))
	for i, p := range parts {
		notes[i] = p.note
	}
	return c.retry.Do(ctx, notePartsStep, func(ctx context.Context) error {
		return warn.NoteParts(ctx, c.ledger, notes)
	})
}

// noteLeavers marks the parts whose jobs have the leavers of their lists.
func (a *admission) noteLeavers(v projection.View) {
	for _, p := range partsOf(a.batch) {
		switch {
		case a.admittedBefore(p.delivery):
			p.hasLeavers = p.early.hasLeavers
		case a.scouting:
			p.early.hasLeavers = p.isFinished(v)
		default:
			p.hasLeavers = p.isFinished(v)
		}
	}
}

// reviewParts tells the other replicas what each part displaced, and finds those that finish their
// lists. It comes after the checks are corrected, and before they are reviewed.
func (c *consumer) reviewParts(ctx context.Context, batch []*delivery) error {
	parts := partsOf(batch)
	if len(parts) == 0 {
		return nil
	}
	for i, p := range parts {
		parts[i].note.Counted, parts[i].note.Counts = true, p.check.CountListed()
	}
	if err := c.noteParts(ctx, parts); err != nil {
		return err
	}
	notPart := func(f earlierFact) bool { return f.Kind != fact.Parts }
	unmerged := slices.DeleteFunc(slices.Clone(c.others.unmerged), notPart)
	c.ledger.Read(func(v projection.View) {
		unfinished := func(p part) bool { return !p.isFinishedWith(v, unmerged) }
		parts = slices.DeleteFunc(parts, unfinished)
	})
	latest := map[fact.Key]warn.PartNote{}
	for _, p := range parts {
		if _, known := latest[p.fact.Key]; !known {
			latest[p.fact.Key] = c.latestPart(p)
		}
		if !latest[p.fact.Key].IsOf(p.note.PartNote) {
			continue
		}
		p.check.Finishes = true
		p.work.add()
		c.tasks.Go(func() error { return c.finishList(ctx, p) })
	}
	return nil
}

// notesOn returns the notes that there are on the parts of a list.
func (c *consumer) notesOn(p part) (notes []warn.PartNote) {
	for number := 1; number <= p.Part().Count; number++ {
		if note, found := p.notes.Get(c.ledger, number); found {
			notes = append(notes, note)
		}
	}
	return notes
}

// latestPart may leave out the parts that have no note, since those are not merged yet. In a list
// that the review finds finished, they are earlier.
func (c *consumer) latestPart(p part) (latest warn.PartNote) {
	for _, note := range c.notesOn(p) {
		if note.Follows(latest) {
			latest = note
		}
	}
	return latest
}

// finishList queues the leavers of a list, unless its last part has done so at its merge. That
// may have been before the merge of an earlier part.
func (c *consumer) finishList(ctx context.Context, p part) error {
	if err := c.awaitEarlierParts(ctx, p); err != nil {
		return err
	}
	var leavers []tuple.Key
	if !p.hasLeavers {
		c.ledger.Read(func(v projection.View) { leavers = slices.Collect(v.Touched(p.fact)) })
	}
	c.writer.Submit(spanOf([]*delivery{p.delivery}), jobOf(p.delivery, leavers).Job)
	p.work.finish(nil)
	return nil
}

// awaitEarlierParts waits until the replicas that hold them have merged and counted them, or have
// answered them in some other way.
func (c *consumer) awaitEarlierParts(ctx context.Context, p part) error {
	uncounted := func(note warn.PartNote) bool { return !note.Counted }
	for began := time.Now(); ; {
		var finished bool
		c.ledger.Read(func(v projection.View) { finished = p.isFinished(v) })
		if finished && !slices.ContainsFunc(c.notesOn(p), uncounted) {
			return nil
		}
		if c.position.get().Floor >= min(p.missed, p.Sequence-1) {
			return c.retry.Do(ctx, "read the ledger", c.ledger.Sync)
		}
		if time.Since(began) > stallAfter/2 {
			// This replica must go on fetching, since it may be the one to get those parts.
			p.work.markStuck()
		}
		select {
		case <-time.After(partsPoll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// askParts gives the check of a list's last part what it needs of the others.
func (c *consumer) askParts(ctx context.Context, d *delivery) error {
	p, _ := partOf(d)
	notes := c.notesOn(p)
	if len(notes) < p.Part().Count {
		return nil
	}
	var counts []warn.Counts
	for _, note := range notes {
		if note.Counted {
			counts = append(counts, note.Counts)
		}
	}
	if len(counts) == len(notes) {
		d.check.CountParts(counts)
	}
	if !d.check.NeedsEntries() {
		return nil
	}
	var entries []fact.Fact
	for _, note := range notes {
		facts, err := c.readPart(ctx, note)
		if err != nil || facts == nil {
			return err
		}
		entries = append(entries, facts...)
	}
	d.check.Entries(entries)
	return nil
}

// readPart returns nil for a part that the stream has let go.
func (c *consumer) readPart(ctx context.Context, note warn.PartNote) (facts []fact.Fact, _ error) {
	span := &broker.Span{Stream: c.broker.EventStream(), First: note.Sequence, Last: note.Sequence}
	var found []broker.Message
	err := c.broker.Scan(ctx, span, func(page []broker.Message) error {
		found = append(found, page...)
		return nil
	})
	if err != nil || len(found) != 1 || fact.At(found[0].Arrived) != note.Arrived {
		return nil, err
	}
	event := intake.Parse(c.broker.Namespace, found[0]).Event
	c.ledger.Read(func(v projection.View) {
		// It was accepted under these rules.
		statements, _ := projection.Translate(v.RulesAt(note.Arrived), event, note.Arrived)
		for _, s := range statements {
			facts = append(facts, s.Fact)
		}
	})
	return facts, nil
}
