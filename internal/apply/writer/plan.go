package writer

import (
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// judge gives each entry the ledger's present verdict.
func (w *Writer) judge(entries []*entry) {
	w.Ledger.Read(func(v projection.View) {
		for _, e := range entries {
			e.wanted = v.Judge(e.key)
			if !e.wanted.Spoken {
				sweep, _ := v.SweptBy(tuple.Stored{Key: e.key})
				e.wanted.Cause = sweep.Stamp
			}
		}
	})
}

// plan judges a call's entries as late as it can, and keeps those that have something to send.
func (w *Writer) plan(c *call) {
	w.judge(c.entries)
	live := w.Store.Model()
	sending := make([]*entry, 0, len(c.entries))
	w.update(func() {
		for _, e := range c.entries {
			switch {
			case e.class != grant && e.wanted.Present:
				// It has become a grant, and must wait as one.
				w.queue.requeue(e)
			case w.choose(e, live):
				e.class = classOf(e.wanted)
				sending = append(sending, e)
			default:
				w.queue.finish(e, e.failure())
			}
		}
	})
	c.entries = sending
}

// choose sets the state to send for an entry, and reports false if there is none.
func (w *Writer) choose(e *entry, live *model.Model) bool {
	unwritable := e.failure() != nil || w.forbidden(e, live)
	switch {
	case unwritable && (e.wanted.Condition == "" || e.cleared):
		return false
	case unwritable || e.displaces:
		// Where a condition cannot be written, the stored tuple goes, since it may give more.
		e.sent = tuple.State{}
	default:
		e.sent = e.wanted.State
	}
	return true
}

// failure is the server's refusal of what is wanted now.
func (e *entry) failure() error {
	if e.refusedAs == e.wanted.State {
		return e.refusal
	}
	return nil
}

func (w *Writer) forbidden(e *entry, live *model.Model) bool {
	if !e.wanted.Present {
		return false
	}
	forbidden := live.Forbids(e.key, e.wanted.Condition)
	if forbidden != nil && !e.cleared {
		w.Log.Warn().Stringer("tuple", e.key).Err(forbidden).
			Msg("the model forbids a wanted tuple, so it is not written")
	}
	return forbidden != nil
}
