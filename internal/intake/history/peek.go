package history

import (
	"context"
	"fmt"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// ReadPosition returns the position that the replicas share, without loading the ledger.
func ReadPosition(ctx context.Context, b *broker.Broker) (Position, error) {
	return positionNote.Read(ctx, b)
}

// ReadLastStage returns the stage that the journal stored last, or the zero Stage.
func ReadLastStage(ctx context.Context, b *broker.Broker) (ledger.Stage, error) {
	var stage ledger.Stage
	last, err := b.LastMessage(ctx, b.JournalStream(), b.JournalSubject(stagesKind))
	if last == nil {
		return stage, err
	}
	if err := json.Unmarshal(last.Body, &stage); err != nil {
		return stage, fmt.Errorf("entry %d of %s is damaged (%w): delete that entry",
			last.Sequence, b.JournalStream(), err)
	}
	return stage, nil
}
