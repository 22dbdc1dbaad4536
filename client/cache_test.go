package client_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/events"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// counting answers with the number of the load.
type counting struct {
	*client.Cache[string, int64]
	loads atomic.Int64
}

func newCounting(options client.CacheOptions) *counting {
	c := &counting{Cache: client.NewCache[string, int64](options)}
	c.Connected(nil)
	return c
}

func about(subject string) client.Question {
	return client.Question{Subject: subject, Types: []string{"knowledge_base", "organization"}}
}

func (c *counting) get(subject string) int64 {
	load := func(context.Context) (int64, error) {
		number := c.loads.Add(1)
		time.Sleep(time.Second)
		return number, nil
	}
	answer, _ := c.Get(context.Background(), subject, about(subject), load)
	return answer
}

// getEach asks about some subjects, one after the other.
func (c *counting) getEach(subjects ...string) []int64 {
	var answers []int64
	for _, subject := range subjects {
		answers = append(answers, c.get(subject))
	}
	return answers
}

func TestABustDropsWhatItCoversAndNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCounting(client.CacheOptions{})
		assert.Equal(t, []int64{1, 2, 1}, c.getEach("user:a", "user:b", "user:a"))
		c.Bust(events.Bust{Subjects: []string{"user:a", "organization"}, Types: []string{"agent"}})
		assert.Equal(t, []int64{3, 2}, c.getEach("user:a", "user:b"))
		c.Bust(events.Bust{Types: []string{"organization"}})
		assert.Zero(t, c.Len())
		c.get("user:a")
		c.Bust(events.Bust{All: true})
		assert.Zero(t, c.Len())
	})
}

func TestLoadsAreSharedUntilSomethingOverlapsThem(t *testing.T) {
	for _, overlap := range []func(*counting){
		func(c *counting) { c.Bust(events.Bust{Subjects: []string{"user:a"}}) },
		func(c *counting) { c.Bust(events.Bust{All: true}) },
		func(c *counting) {
			c.Connected(errors.New("lost"))
			c.Connected(nil)
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newCounting(client.CacheOptions{})
			var early sync.WaitGroup
			for range 5 {
				early.Go(func() { assert.EqualValues(t, 1, c.get("user:a")) })
			}
			synctest.Wait()
			overlap(c)
			assert.EqualValues(t, 2, c.get("user:a"))
			early.Wait()
			assert.EqualValues(t, 2, c.get("user:a"))
		})
	}
}

func TestNothingIsKeptWithoutAConnectionOrPastTheBounds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCounting(client.CacheOptions{MaxEntries: 2, TTL: time.Minute})
		assert.Equal(t, []int64{1, 2, 1, 3, 1, 4}, c.getEach("a", "b", "a", "c", "a", "b"))
		time.Sleep(time.Minute)
		assert.EqualValues(t, 5, c.get("b"))
		c.Connected(errors.New("lost"))
		assert.Equal(t, []int64{6, 7}, c.getEach("b", "b"))
	})
}

func TestOneCallerLeavingDoesNotFailTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCounting(client.CacheOptions{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		hang := func(ctx context.Context) (int64, error) {
			<-ctx.Done()
			return 0, ctx.Err()
		}
		go func() {
			_, err := c.Get(ctx, "user:a", about("user:a"), hang)
			assert.Error(t, err)
		}()
		synctest.Wait()
		assert.EqualValues(t, 1, c.get("user:a"))

		fail := func(context.Context) (int64, error) { return 0, errors.New("down") }
		_, err := c.Get(t.Context(), "b", about("user:b"), fail)
		require.Error(t, err)
		assert.Equal(t, 1, c.Len())
	})
}

func TestAConditionalScopeIsNeitherKeptNorShared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := client.NewCache[string, *client.Scope](client.CacheOptions{})
		cache.Connected(nil)
		var callers sync.WaitGroup
		for _, id := range []string{"a", "b"} {
			load := func(ctx context.Context) (*client.Scope, error) {
				time.Sleep(time.Second)
				return &client.Scope{IDs: []string{id}, Conditional: true}, ctx.Err()
			}
			callers.Go(func() {
				scope, err := cache.Get(t.Context(), "key", about("user:a"), load)
				assert.NoError(t, err)
				assert.Equal(t, []string{id}, scope.IDs)
			})
		}
		callers.Wait()
		assert.Zero(t, cache.Len())
	})
}
