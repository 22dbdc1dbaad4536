package warn

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const (
	// shown is how many cases one warning spells out.
	shown = 3
	// A complete list has removed many when it ends more than this, and more than half.
	manyFacts = 25
)

// remarks are the cases behind one warning.
type remarks struct {
	shown []string
	count int
}

// add counts a case, and spells it out if that is allowed and there is room.
func (r *remarks) add(allowed bool, words func() string) {
	r.count++
	if allowed && len(r.shown) < shown {
		r.shown = append(r.shown, words())
	}
}

// warning takes the sentence for the cases that are not shown, with a %s for their number.
func (r remarks) warning(code events.WarningCode, rest string) []events.Warning {
	if r.count == 0 {
		return nil
	}
	sentences := r.shown
	if hidden := r.count - len(r.shown); hidden > 0 {
		number := fmt.Sprint(hidden)
		if len(r.shown) > 0 {
			number += " more"
		}
		sentences = append(sentences, fmt.Sprintf(rest, number))
	}
	return []events.Warning{{Code: code, Message: strings.Join(sentences, "; ")}}
}

// Warnings returns at most one for each code.
func (c *Check) Warnings() events.Warnings {
	kept := c.kept
	for _, key := range c.Newer {
		kept.add(c.names(key), func() string { return keptForeign(key) })
	}
	kept.count += c.NewerCount - len(c.Newer)
	still := c.still
	for _, key := range c.Alike {
		still.add(c.names(key), func() string { return stillAlike(key) })
	}
	still.count += c.AlikeCount - len(c.Alike)
	var unmatched remarks
	for _, m := range c.misses() {
		if m.worthSaying() {
			unmatched.add(true, func() string { return m.words(c.Discreet) })
		}
	}
	var many remarks
	for _, t := range c.tallies {
		count := t.listed.plus(t.unlisted)
		if c.Fresh && count.Ended > manyFacts && 2*count.Ended > count.Had {
			many.add(true, func() string { return c.manyRemoved(t, count) })
		}
	}

	all := slices.Concat(
		kept.warning(events.NewerKept, "%s of the tuples stay, "+
			"since they are newer than this event: "+
			"check the publisher's clock, and send it again with a new id and time"),
		still.warning(events.StillGranted, "%s of the removed are still granted "+
			"by another origin, an ownership, a copy or a foreign tuple: "+
			"`tuplesync explain` shows which"),
		unmatched.warning(events.NothingMatched, "%s of the removals found nothing: "+
			"check their spelling"),
		many.warning(events.ManyRemoved, "%s of its lists did the same"),
	)
	return events.NewWarnings(all...)
}

func (c *Check) manyRemoved(t tally, count Count) string {
	list, example := "the complete list", ""
	if c.IsSet {
		list += " for " + t.list.Relation
	}
	if len(t.example) > 0 && c.names(t.example[0]) {
		example = ", such as " + t.example[0].String()
	}
	return fmt.Sprintf("%s ended %d of the %d facts of the origin %q on %s%s: "+
		"if its export failed, send the whole list again",
		list, count.Ended, count.Had, t.list.Origin, t.list.Object, example)
}

func eventOf(f fact.Fact) string {
	at := f.Time.UTC().Format(time.RFC3339Nano)
	return fmt.Sprintf("event %q from %q at %s", f.ID, f.Source, at)
}

const resend = "check the publisher's clock, and send this again with a new id and time"

func keptByFact(key tuple.Key, newer fact.Fact) string {
	return fmt.Sprintf("%s stays, since %s is timed after this one: %s",
		key, eventOf(newer), resend)
}

func keptForeign(key tuple.Key) string {
	return fmt.Sprintf("%s stays, since it was stored after this event's time: %s", key, resend)
}

func stillBacked(key tuple.Key, backer fact.Fact) string {
	return fmt.Sprintf("%s stays, %s", key, becauseOf(backer))
}

func stillForeign(key tuple.Key) string {
	return fmt.Sprintf("%s stays, since no event wrote it and a list ends only what events gave: "+
		"revoke it, or take such tuples over with `tuplesync backfill tuples`", key)
}

func stillTwinned(key, other tuple.Key, backer fact.Fact) string {
	return fmt.Sprintf("%s is gone, but %s gives the same access, %s",
		key, other, becauseOf(backer))
}

func stillCopied(t twin) string {
	if t.isCopy {
		return fmt.Sprintf("%s is gone, but its mirrored copy %s gives the same access: "+
			"revoke that too, and see `tuplesync status` on ending the mirror", t.of, t.key)
	}
	return fmt.Sprintf("%s is gone, but %s gives the same access through the link: revoke that too",
		t.of, t.key)
}

// becauseOf names the fact that backs a tuple, and the event that would end it.
func becauseOf(backer fact.Fact) string {
	switch backer.Kind {
	case fact.Holder:
		return fmt.Sprintf("since %s is the %s of %s (%s): "+
			"send datasource-created with another %s, or with null",
			backer.Subject, backer.Relation, backer.Object, eventOf(backer), backer.Relation)
	case fact.Role:
		return fmt.Sprintf("since the origin %q also gives it (%s): "+
			"send team-membership-changed with that origin", backer.Origin, eventOf(backer))
	case fact.Adopted:
		return fmt.Sprintf("since it was adopted from the store (%s): "+
			"revoke %s on %s, with a new id and time",
			eventOf(backer), backer.Relation, backer.Object)
	default:
		return fmt.Sprintf("since the origin %q grants it on %s (%s): "+
			"revoke it there, with that origin",
			backer.Origin, backer.Object, eventOf(backer))
	}
}

func (m *miss) words(discreet bool) string {
	what := "nothing names " + m.fact.Object
	if !m.isOfMark() {
		what = "nothing gives " + m.keys[len(m.keys)-1].String()
	}
	what += ", in the ledger or the store"
	if m.unknownType != "" {
		what += ", and the model has no type " + m.unknownType
	}
	if m.near == "" || discreet {
		return what + ": check the spelling, since ids are case-sensitive"
	}
	return fmt.Sprintf("%s: if %s was meant, send it again with exactly that", what, m.near)
}
