// Package outbox moves events from a MongoDB collection to the stream, at least once.
//
// It keeps no cursor and takes no lock. A row is deleted only after the stream has it, so
// one that commits late is found by a later poll, and a row that two replicas move is a duplicate like any other.
package outbox

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

const (
	// errorField holds the reason on a row that is set aside. Without it, the row is tried again.
	errorField = "tuplesync_error"
	maxRows    = 500
	maxBytes   = 8 << 20
)

var errFull = errors.New("the batch is full")

// Settings turns the relay on.
type Settings struct {
	Collection string        `name:"outbox-collection" env:"TUPLESYNC_OUTBOX_COLLECTION" help:"A collection of events to move to the stream. None is off."`
	Interval   time.Duration `name:"outbox-interval" env:"TUPLESYNC_OUTBOX_INTERVAL" default:"500ms" help:"Time between polls of an empty outbox."`
}

// Relay moves one collection's rows.
type Relay struct {
	Settings
	Source  *mongosource.Source
	Broker  *broker.Broker
	Log     zerolog.Logger
	Metrics *metrics.Metrics
}

// Drain moves rows until there are none.
func (r Relay) Drain(ctx context.Context) error {
	for {
		if rows, err := r.moveBatch(ctx); err != nil || rows == 0 {
			return err
		}
	}
}

func (r Relay) moveBatch(ctx context.Context) (rows int, err error) {
	ctx, cancel := context.WithTimeout(ctx, mongosource.CallTimeout)
	defer cancel()
	var (
		messages []*nats.Msg
		ids      bson.A
		size     int
	)
	waiting, inOrder := bson.D{{Key: errorField, Value: nil}}, options.Find().SetSort(bson.D{{Key: "_id", Value: 1}}).SetLimit(maxRows)
	err = r.Source.Each(ctx, r.Collection, waiting, inOrder, func(row bson.Raw) error {
		rows++
		id := row.Lookup("_id")
		id.Value = slices.Clone(id.Value)
		message, err := encode(r.Broker.Namespace, r.Collection, row)
		if err != nil {
			return r.setAside(ctx, id, mongosource.RowID(row), err)
		}
		if messages, ids, size = append(messages, message), append(ids, id), size+len(message.Data); size > maxBytes {
			return errFull
		}
		return nil
	})
	if (err != nil && !errors.Is(err, errFull)) || len(messages) == 0 {
		return rows, err
	}
	if err := publish.Send(ctx, r.Broker, messages); err != nil {
		return rows, err
	}
	deleted, err := r.Source.DB.Collection(r.Collection).DeleteMany(ctx, bson.D{{Key: "_id", Value: bson.D{{Key: "$in", Value: ids}}}})
	if err == nil {
		r.Metrics.OutboxRows.WithLabelValues("moved").Add(float64(deleted.DeletedCount))
	}
	return rows, r.Source.Wrap(err)
}

func (r Relay) setAside(ctx context.Context, id bson.RawValue, name string, reason error) error {
	mark := bson.D{{Key: "$set", Value: bson.D{{Key: errorField, Value: reason.Error()}}}}
	updated, err := r.Source.DB.Collection(r.Collection).UpdateOne(ctx, bson.D{{Key: "_id", Value: bson.D{{Key: "$eq", Value: id}}}}, mark)
	if err == nil && updated.ModifiedCount > 0 {
		r.Metrics.OutboxRows.WithLabelValues("set_aside").Inc()
		r.Log.Warn().Str("_id", name).Err(reason).Msg("an outbox row is set aside")
	}
	return r.Source.Wrap(err)
}
