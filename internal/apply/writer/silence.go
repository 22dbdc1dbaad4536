package writer

import (
	"sync"
	"time"
)

// silence is the time for which calls have been out without the store taking any.
type silence struct {
	mu    sync.Mutex
	calls int
	since time.Time
}

// begin notes a call that is out until its result is called.
func (s *silence) begin() (over func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls == 0 {
		s.since = time.Now()
	}
	s.calls++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.calls--
	}
}

// end notes that the store took a write.
func (s *silence) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.since = time.Now()
}

func (s *silence) length() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls == 0 {
		return 0
	}
	return time.Since(s.since)
}
