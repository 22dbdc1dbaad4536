package main

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"
)

const pollGap = 100 * time.Millisecond

// failure carries an error from check to catch, so that each measurement reads as a straight line.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// catch returns the error of a check that failed in do. Each goroutine that checks needs its own.
func catch(do func()) (err error) {
	defer func() {
		recovered := recover()
		if failed, ok := recovered.(failure); ok {
			err = failed.error
		} else if recovered != nil {
			panic(recovered)
		}
	}()
	do()
	return nil
}

// attempt reports whether a run finished. If not, it adds a row that says why, so that the other
// rows can go on.
func (b *bench) attempt(workload string, limit time.Duration, run func(*bench)) bool {
	ctx, cancel := context.WithTimeout(b.ctx, limit)
	defer cancel()
	limited := *b
	limited.ctx = ctx
	err := catch(func() { run(&limited) })
	check(b.ctx.Err())
	switch {
	case err == nil:
		return true
	case ctx.Err() != nil:
		b.add(workload, fmt.Sprint("not finished within ", limit), "", "", verdict(false))
	default:
		b.failed = true
		b.add(workload, strings.Join(strings.Fields(err.Error()), " "), "", "", "**fails**")
	}
	return false
}

// repeat attempts some runs, each on a new site, and reports whether all finished.
func (b *bench) repeat(workload string, runs int, limit time.Duration, run func(*site)) bool {
	for range runs {
		if !b.attempt(workload, limit, func(b *bench) { b.withSite(run) }) {
			return false
		}
	}
	return true
}

func (b *bench) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-b.ctx.Done():
		check(b.ctx.Err())
	}
}

func (b *bench) until(done func() bool) {
	for !done() {
		b.sleep(pollGap)
	}
}

// during calls tick again and again, for as long as do runs.
func during(do, tick func()) {
	var (
		ticking sync.WaitGroup
		tickErr error
	)
	done := make(chan struct{})
	ticking.Go(func() {
		for tickErr == nil {
			select {
			case <-done:
				return
			case <-time.After(pollGap):
				tickErr = catch(tick)
			}
		}
	})
	doErr := catch(do)
	close(done)
	ticking.Wait()
	check(doErr)
	check(tickErr)
}
