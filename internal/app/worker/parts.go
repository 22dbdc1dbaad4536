package worker

import (
	"github.com/tuplesync/tuplesync/internal/apply/writer"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/sources/membersync"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
	"github.com/tuplesync/tuplesync/reconcile"
)

// The parts below are built anew for each session, since its ledger may be a new one.

func (w *Worker) newReconciler(l *ledger.Ledger, policy retry.Policy) reconcile.Reconciler {
	return reconcile.Reconciler{
		Ledger:  l,
		Store:   w.store.Load(),
		Broker:  w.broker.Load(),
		Retry:   policy,
		Log:     w.log,
		Metrics: w.metrics,
		Audit:   w.audit,
		Failing: w.failing,
	}
}

func (w *Worker) newWatch(l *ledger.Ledger) *drift.Watch {
	return &drift.Watch{
		Settings: w.settings.Drift,
		Ledger:   l,
		Store:    w.store.Load(),
		Broker:   w.broker.Load(),
		Log:      w.log,
		Metrics:  w.metrics,
		Audit:    w.audit,
		Settler:  func(policy retry.Policy) drift.Settler { return w.newReconciler(l, policy) },
	}
}

func (w *Worker) newMemberSync(l *ledger.Ledger) *membersync.Sync {
	return &membersync.Sync{
		Settings: w.settings.MongoSync,
		Source:   w.mongoDB,
		Ledger:   l,
		Store:    w.store.Load(),
		Broker:   w.broker.Load(),
		Log:      w.log,
		Metrics:  w.metrics,
	}
}

func (w *Worker) newFinishers(l *ledger.Ledger) (forbidden, spared finisher) {
	forbidden = finisher{
		ledger: l,
		store:  w.store.Load(),
		log:    w.log,
		settle: w.newReconciler(l, retry.Policy{Patience: finishPatience}).Settle,
		find:   unwritten,
		doing:  "writing what an earlier model forbade",
		shared: finishedNote,
	}
	spared = forbidden
	spared.find = respared
	spared.doing = "settling archivings and suspensions, since the model subtracts other relations"
	spared.shared = sparedNote
	return forbidden, spared
}

func (w *Worker) expiryWriter(l *ledger.Ledger) writer.Config {
	return writer.Config{
		Ledger:  l,
		Store:   w.store.Load(),
		Broker:  w.broker.Load(),
		Retry:   w.retry,
		Log:     w.log,
		Metrics: w.metrics,
		Audit:   w.audit,
		Failing: w.failing,
	}
}

func (w *Worker) newModelFollower(l *ledger.Ledger, isNew bool) *modelFollower {
	return &modelFollower{
		ledger:     l,
		store:      w.store.Load(),
		broker:     w.broker.Load(),
		log:        w.log,
		metrics:    w.metrics,
		configured: w.rules,
		isNew:      isNew,
	}
}
