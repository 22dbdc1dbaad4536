package keycloak

import (
	"context"
	"fmt"
	"strconv"

	"golang.org/x/sync/errgroup"
)

const (
	pageSize = 500
	// maxStalePages is how many pages in a row may only repeat items. One can, if the list grows.
	maxStalePages = 3
)

// list reads up to the first empty page. A short one proves nothing, since a server may cap pages.
func list[T identified](ctx context.Context, c *Client, what call) ([]T, error) {
	var all []T
	seen := map[string]bool{}
	what.query.Set("max", strconv.Itoa(pageSize))
	for first, stale := 0, 0; stale < maxStalePages; {
		what.query.Set("first", strconv.Itoa(first))
		var page []T
		if err := c.do(ctx, what, &page); err != nil {
			return nil, err
		}
		if len(page) == 0 {
			return all, nil
		}
		first += len(page)
		stale++
		for _, item := range page {
			if item.id() == "" {
				return nil, fmt.Errorf("an item of %s has no id: check KEYCLOAK_URL", what.path)
			}
			if !seen[item.id()] {
				seen[item.id()] = true
				all = append(all, item)
				stale = 0
			}
		}
	}
	return nil, fmt.Errorf("the pages of %s repeat: check that no proxy drops the query", what.path)
}

// brief says whether the items of a list may leave out their attributes.
func (c call) brief(brief bool) call {
	c.query.Set("briefRepresentation", strconv.FormatBool(brief))
	return c
}

// each visits items a few at a time, and stops at the first error.
func each[T any](ctx context.Context, items []T, visit func(context.Context, T) error) error {
	visits, running := errgroup.WithContext(ctx)
	visits.SetLimit(callsAtOnce)
	for _, item := range items {
		if running.Err() != nil {
			break
		}
		visits.Go(func() error { return visit(running, item) })
	}
	if err := visits.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}
