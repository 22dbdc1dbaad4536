//go:build containers

package containers

import (
	"context"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// shown is how many findings a failure prints.
const shown = 20

// findsNone looks until it finds nothing. Unlike Eventually, it lets a look finish however long
// that takes.
func (c *cluster) findsNone(what string, look func() []string) {
	began := time.Now()
	for {
		lastChance := time.Since(began) > rig.Patience
		found := look()
		if len(found) == 0 {
			return
		}
		if lastChance {
			c.t.Fatalf("%d %s, such as %q", len(found), what, found[:min(len(found), shown)])
		}
		time.Sleep(pollGap)
	}
}

func (c *cluster) holdsExactly(want []string) {
	slices.Sort(want)
	c.findsNone("wrong tuples", func() []string {
		got := c.Tuples()
		return append(notIn(got, want, "missing: "), notIn(want, got, "not wanted: ")...)
	})
}

// notIn returns the tuples that a sorted list lacks, each with a label.
func notIn(sorted, tuples []string, label string) (lacking []string) {
	for _, text := range tuples {
		if _, found := slices.BinarySearch(sorted, text); !found {
			lacking = append(lacking, label+text)
		}
	}
	return lacking
}

// announcedAll requires a later bust for every change in OpenFGA's own feed.
func (c *cluster) announcedAll(since time.Time) {
	var (
		changes []fga.Change
		longest time.Duration
	)
	c.findsNone("changes with no later bust", func() (missed []string) {
		changes = c.changes(since)
		busts := indexBusts(c.Busts(since))
		for _, change := range changes {
			at, found := busts.first(change.Key, change.At)
			if !found {
				missed = append(missed, change.String())
				continue
			}
			longest = max(longest, at.Sub(change.At))
		}
		return missed
	})
	require.NotEmpty(c.t, changes, "the change feed is empty, so nothing was checked")
	c.t.Logf("each of %d changes had a bust, after at most %.1f s", len(changes), longest.Seconds())
}

func (c *cluster) changes(since time.Time) (all []fga.Change) {
	token := ""
	for {
		var page fga.ChangePage
		c.Must(func(ctx context.Context) (err error) {
			page, err = c.Store.Changes(ctx, since, token)
			return err
		})
		if len(page.Changes) == 0 {
			return all
		}
		all = append(all, page.Changes...)
		token = page.Next
	}
}

func (c *cluster) adoptedNothing() {
	var adopted int
	c.Must(func(ctx context.Context) error {
		adopted = 0
		info, err := c.Broker.StreamInfo(ctx, c.Broker.EventStream())
		if err != nil {
			return err
		}
		subject := c.Broker.EventSubject(events.TypeTupleAdopted)
		span := &broker.Span{Stream: info.Config.Name, Subject: subject, Last: info.State.LastSeq}
		return c.Broker.Scan(ctx, span, func(page []broker.Message) error {
			adopted += len(page)
			return nil
		})
	})
	require.Zero(c.t, adopted, "a worker's own write was taken for someone else's")
}
