package fga

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"strconv"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// probeID is the id of objects that no application has.
const probeID = "tuplesync-probe-6f1d0c"

// probeKey is a tuple that no store holds.
var probeKey = tuple.Key{
	User:     "tuplesync:" + probeID,
	Relation: "probe",
	Object:   "tuplesync:" + probeID,
}

// OldestVersion is the first OpenFGA that can ignore a repeated write.
const OldestVersion = "v1.10.0"

// ErrTooOld says that the server is older than OldestVersion.
var ErrTooOld = errors.New(
	"this OpenFGA is too old to ignore duplicate writes and missing deletes, " +
		"without which no event can be retried safely: " +
		"upgrade it to " + OldestVersion + " or later")

var statedLimit = regexp.MustCompile(`limit of (\d+)`)

type tupleJSON struct {
	User      string            `json:"user,omitempty"`
	Relation  string            `json:"relation,omitempty"`
	Object    string            `json:"object,omitempty"`
	Condition *events.Condition `json:"condition,omitempty"`
}

func encodeTuple(key tuple.Key, condition tuple.Condition) tupleJSON {
	return tupleJSON{
		User:      key.User,
		Relation:  key.Relation,
		Object:    key.Object,
		Condition: condition.Decode(),
	}
}

type tuplesJSON struct {
	Keys        []tupleJSON `json:"tuple_keys"`
	OnDuplicate string      `json:"on_duplicate,omitempty"`
	OnMissing   string      `json:"on_missing,omitempty"`
}

// WriteLimit is the most changes that the server is known to take in one Write.
func (s *Store) WriteLimit() int { return int(s.writeLimit.Load()) }

// Write makes changes in one transaction. A tuple that is already in its state is no
// error, unless it is stored with another condition: that is a CauseConflict.
func (s *Store) Write(ctx context.Context, changes []tuple.Change) error {
	writes, deletes := tuplesJSON{OnDuplicate: "ignore"}, tuplesJSON{OnMissing: "ignore"}
	for _, change := range changes {
		if change.Present {
			writes.Keys = append(writes.Keys, encodeTuple(change.Key, change.Condition))
		} else {
			deletes.Keys = append(deletes.Keys, encodeTuple(change.Key, ""))
		}
	}
	body := map[string]any{"authorization_model_id": s.Model().ID}
	if len(writes.Keys) > 0 {
		body["writes"] = writes
	}
	if len(deletes.Keys) > 0 {
		body["deletes"] = deletes
	}
	err := s.post(ctx, "Write", "/write", body, nil)
	failure, failed := errors.AsType[*Error](err)
	// Only a 400 is about the number of tuples. Other statuses are about the request's bytes.
	if failed && failure.Cause == CauseTooMany && failure.Status == http.StatusBadRequest {
		s.lowerWriteLimit(len(changes), failure.Message)
	}
	return err
}

// lowerWriteLimit takes the limit that the server's message states, or else half of what it
// refused.
func (s *Store) lowerWriteLimit(refused int, message string) {
	limit := max(refused/2, 1)
	if match := statedLimit.FindStringSubmatch(message); match != nil {
		if stated, err := strconv.Atoi(match[1]); err == nil && stated > 0 && stated < refused {
			limit = stated
		}
	}
	s.writeLimit.Store(int64(min(limit, s.WriteLimit())))
}

// CheckIdempotent fails terminally, with ErrTooOld, on a server that cannot ignore a repeated
// write. OpenFGA does not tell its version, and an old one drops the options that it does not
// know, so this deletes a tuple that cannot exist and looks at the answer. That changes nothing.
func (s *Store) CheckIdempotent(ctx context.Context) error {
	err := s.Write(ctx, []tuple.Change{{Key: probeKey}})
	failure, failed := errors.AsType[*Error](err)
	if failed && failure.Code == "write_failed_due_to_invalid_input" {
		return retry.Terminal(ErrTooOld)
	}
	return err
}

// Validate asks whether the server would take a tuple and its condition, without
// writing it: a contextual tuple is validated as a written one is.
func (s *Store) Validate(ctx context.Context, key tuple.Key, condition tuple.Condition) error {
	elsewhere := key
	elsewhere.Object = tuple.Type(key.Object) + ":" + probeID
	return s.post(ctx, "Check", "/check", map[string]any{
		"authorization_model_id": s.Model().ID,
		"tuple_key":              encodeTuple(elsewhere, ""),
		"contextual_tuples":      tuplesJSON{Keys: []tupleJSON{encodeTuple(key, condition)}},
	}, nil)
}
