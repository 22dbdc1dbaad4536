package sandbox

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"maps"
	"os"
	"path/filepath"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
)

// seed brings the store and the ledger in line with the files, before the worker starts. Nothing
// is changed until the rules are known to fit the model, and the events the rules.
func (s *running) seed(ctx context.Context) error {
	client, err := fga.New(s.OpenFGA)
	if err != nil {
		return terminal.Usage(err)
	}
	defer client.Close()
	store, err := s.findStore(ctx, client)
	if err != nil {
		return err
	}
	writesModel := s.writesModel(store)
	var live *model.Model
	switch {
	case writesModel:
		live = s.given.model.Model
	case store != nil:
		live = store.Model()
	}
	changesRules, err := s.chooseRules(ctx, live)
	if err != nil {
		return err
	}
	if err := eventfile.Check(s.given.entries, s.applied); err != nil {
		return err
	}
	if writesModel {
		if err := s.writeModel(ctx, client, store); err != nil {
			return err
		}
	}
	if err := s.sayIfMappingChanged(); err != nil {
		return err
	}
	if changesRules {
		return s.changeRules(ctx)
	}
	return nil
}

// findStore returns nil where there is no store yet. The store that it returns may lack a model.
func (s *running) findStore(ctx context.Context, client *fga.Client) (*fga.Store, error) {
	store, err := client.Find(ctx)
	if err == nil {
		_, err = store.Refresh(ctx)
	}
	switch {
	case s.realOpenFGA && s.Model == "":
		// There is nothing to write, and the worker waits for a server or a store that is away.
		return store, nil
	case errors.Is(err, fga.ErrAbsent) && (store != nil || s.OpenFGA.StoreID == ""):
		return store, nil
	}
	return store, err
}

// writesModel is true for a store with no model, and for an embedded one with another than --model.
func (s *running) writesModel(store *fga.Store) bool {
	switch {
	case s.realOpenFGA && s.Model == "":
		return false
	case store == nil || store.Model() == nil:
		return true
	case s.Model == "":
		return false
	}
	differs := !maps.Equal(store.Model().Definitions(), s.given.model.Definitions())
	if s.realOpenFGA {
		if differs {
			s.console.Note("%s is not used: the store is a real one, and keeps its model", s.Model)
		}
		return false
	}
	// Definitions pass over some edits, such as of the spaces in a condition's strings.
	last, _ := os.ReadFile(s.lastModelPath())
	return differs || !bytes.Equal(last, s.given.model.JSON)
}

func (s *running) lastModelPath() string { return filepath.Join(s.Data, "model.json") }

// writeModel creates the store if it is nil.
func (s *running) writeModel(
	ctx context.Context, client *fga.Client, store *fga.Store,
) (err error) {
	if store == nil {
		store, err = client.CreateStore(ctx)
		if err != nil {
			return err
		}
	}
	isEdit := store.Model() != nil
	if err := store.WriteModel(ctx, s.given.model.JSON); err != nil {
		return err
	}
	if s.realOpenFGA {
		return nil
	}
	if err := os.WriteFile(s.lastModelPath(), s.given.model.JSON, 0o600); err != nil {
		return err
	}
	if !isEdit {
		return nil
	}
	s.console.Line("The model has changed, so %s is the store's latest version.", s.Model)
	return s.sayStranded(ctx, store)
}

// sayStranded names the stored tuples that an edited model does not allow.
func (s *running) sayStranded(ctx context.Context, store *fga.Store) error {
	stored, err := tuplesOf(ctx, store)
	var stranded []string
	for _, t := range stored {
		if store.Model().Forbids(t.Key, t.Condition) != nil {
			stranded = append(stranded, t.String())
		}
	}
	if len(stranded) > 0 {
		s.console.Line("It does not allow %d of the stored tuples, such as %s. "+
			"Their events are kept, and count again under a model that does.",
			len(stranded), stranded[0])
	}
	return err
}

// sayIfMappingChanged heads off a surprise: sending the same messages again does not start afresh.
func (s *running) sayIfMappingChanged() error {
	if s.Mapping == "" || s.realNATS {
		return nil
	}
	text, err := os.ReadFile(s.Mapping)
	if err != nil {
		return err
	}
	digest := sha256.Sum256(text)
	lastPath := filepath.Join(s.Data, "mapping.sha256")
	last, err := os.ReadFile(lastPath) //nolint:gosec // It is in the user's own data directory.
	if err == nil && !bytes.Equal(last, digest[:]) {
		s.console.Line("The mapping has changed. The events that it made before still count, " +
			"and a message that is sent again keeps its time, so it may not outrank them.")
		s.console.Line("To map the same messages afresh, use --once, or delete %s.", s.Data)
	}
	return os.WriteFile(lastPath, digest[:], 0o600) //nolint:gosec // As above.
}
