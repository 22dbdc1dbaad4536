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
	answer, _ := c.Get(context.Background(), subject, about(subject), func(context.Context) (int64, error) {
		load := c.loads.Add(1)
		time.Sleep(time.Second)
		return load, nil
	})
	return answer
}

func TestABustDropsWhatItCoversAndNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCounting(client.CacheOptions{})
		assert.Equal(t, []int64{1, 2, 1}, []int64{c.get("user:a"), c.get("user:b"), c.get("user:a")})
		c.Bust(events.Bust{Subjects: []string{"user:a", "organization"}, Types: []string{"agent"}})
		assert.Equal(t, []int64{3, 2}, []int64{c.get("user:a"), c.get("user:b")})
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
		func(c *counting) { c.Connected(errors.New("lost")); c.Connected(nil) },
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
		assert.Equal(t, []int64{1, 2, 1, 3, 1, 4}, []int64{c.get("a"), c.get("b"), c.get("a"), c.get("c"), c.get("a"), c.get("b")})
		time.Sleep(time.Minute)
		assert.EqualValues(t, 5, c.get("b"))
		c.Connected(errors.New("lost"))
		assert.Equal(t, []int64{6, 7}, []int64{c.get("b"), c.get("b")})
	})
}

func TestOneCallerLeavingDoesNotFailTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCounting(client.CacheOptions{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		go func() {
			_, err := c.Get(ctx, "user:a", about("user:a"), func(ctx context.Context) (int64, error) {
				<-ctx.Done()
				return 0, ctx.Err()
			})
			assert.Error(t, err)
		}()
		synctest.Wait()
		assert.EqualValues(t, 1, c.get("user:a"))

		_, err := c.Get(t.Context(), "b", about("user:b"), func(context.Context) (int64, error) { return 0, errors.New("down") })
		require.Error(t, err)
		assert.Equal(t, 1, c.Len())
	})
}
