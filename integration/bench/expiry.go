package main

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const crowdTeam = "crowd"

// massExpiry holds the members of a team who expire at one instant against as many whom a complete
// list leaves out.
func (b *bench) massExpiry() {
	name := fmt.Sprintf("%d tuples that expire at one instant", *size)
	var listed, expired, first samples
	for range *longRounds {
		var setUp time.Duration
		byList := func(s *site) {
			s.startWorker()
			setUp = timed(func() { s.joinCrowd(time.Time{}) })
			listed = append(listed, s.listNobody())
		}
		byExpiry := func(s *site) {
			// The members must all be in before they expire.
			rate, delay := s.expireCrowd(setUp*3/2 + 3*time.Second)
			expired = append(expired, rate)
			first = append(first, delay.Seconds())
		}
		if !b.repeat(name, 1, 2**limit, byList) || !b.repeat(name, 1, 2**limit, byExpiry) {
			return
		}
	}
	measured := fmt.Sprintf("%s tuples/s; a list's leavers %s",
		expired.text("%.0f"), listed.text("%.0f"))
	b.atLeast(name, measured, expired.over(listed), 0.9)
	b.within("until the first of them is gone", first.text("%.2f")+" s", first, 2)
}

// joinCrowd makes -events users members of one team. The zero time is for good.
func (s *site) joinCrowd(expires time.Time) {
	members := make([]events.Member, *size)
	for i := range members {
		members[i] = events.Member{Subject: userID(i), Role: events.RoleMember, ExpiresAt: expires}
	}
	var all []events.Event
	for some := range slices.Chunk(members, 1000) {
		all = append(all, rig.Now(events.TeamMembershipChanged{Team: crowdTeam, Members: some}))
	}
	s.apply(s.encode(all))
}

// listNobody empties the team, and returns the tuples a second.
func (s *site) listNobody() float64 {
	empty := events.TeamMembershipChanged{Team: crowdTeam, Complete: true}
	messages := s.encode([]events.Event{rig.Now(empty)})
	took := timed(func() { s.apply(messages) })
	s.verify(nil)
	return float64(*size) / took.Seconds()
}

// expireCrowd returns the tuples a second, and the time until the first is gone. Both count from
// the instant of the expiry.
func (s *site) expireCrowd(life time.Duration) (rate float64, first time.Duration) {
	w := s.startWorker()
	expires := time.Now().Add(life)
	s.joinCrowd(expires)
	if time.Now().After(expires) {
		check(errors.New("the members expired before all were written"))
	}
	s.sleep(time.Until(expires))
	// They go in the order of their ids, and this one's is the least.
	first = s.awaitGone(rig.Key(userID(0)+" member team:"+crowdTeam), expires)
	s.until(func() bool {
		_, metrics, _ := rig.Do(http.MethodGet, w.URL+"/metrics", "")
		return strings.Contains(metrics, "\ntuplesync_expiry_overdue_seconds 0\n")
	})
	took := time.Since(expires)
	s.verify(nil)
	return float64(*size) / took.Seconds(), first
}
