package legacyroles

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/keycloak"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
)

// Verdict says whether one legacy role may be deleted.
type Verdict struct {
	Role string `json:"role"`
	// Holders counts them all. Revoked and Disabled count those of them who go without the access.
	Holders  int `json:"holders"`
	Revoked  int `json:"revoked"`
	Disabled int `json:"disabled"`
	// Default is set where the default role gives it, and so every new user would have had it.
	Default bool `json:"default"`
	// Reason says why the role is kept. It is "" for one to delete.
	Reason string `json:"reason,omitempty"`
	// Unconfirmed is the access that OpenFGA denies, and that no event took away.
	Unconfirmed []tuple.Key `json:"unconfirmed,omitempty"`

	role *keycloak.Role
}

// judge decides on each legacy role of a realm.
func (c Cleanup) judge(ctx context.Context, realm *keycloak.Realm) ([]*Verdict, error) {
	var (
		verdicts []*Verdict
		err      error
	)
	c.Backfill.View(func(v projection.View) { err = backfill.Ready(v) })
	if err != nil {
		return nil, err
	}
	rows := c.Backfill.Rows(source)
	for _, role := range legacyRolesOf(realm) {
		verdict, err := c.judgeAlone(ctx, role, c.read(rows, role))
		if err != nil {
			return nil, err
		}
		verdicts = append(verdicts, verdict)
		c.Report.Progress(len(verdicts))
	}
	keepNeededComposites(verdicts)
	return verdicts, nil
}

// judgeAlone looks only at what the role itself means.
func (c Cleanup) judgeAlone(ctx context.Context, role *keycloak.Role, r reading) (*Verdict, error) {
	verdict := &Verdict{
		Role:     role.Name,
		Holders:  len(role.HoldersWithout(nil)),
		Disabled: len(r.disabled),
		Default:  role.IsDefault(),
		role:     role,
	}
	if len(r.left) > 0 {
		verdict.Reason = r.whyUnsafe()
		return verdict, nil
	}
	lacks, revoked, err := confirm(ctx, c.Backfill, r.claims)
	verdict.Revoked = revoked
	if err != nil || len(lacks) == 0 {
		return verdict, err
	}
	var names []string
	for _, lack := range lacks {
		verdict.Unconfirmed = append(verdict.Unconfirmed, lack.key)
		names = append(names, nameOf(lack.holder))
	}
	verdict.Reason = fmt.Sprintf("OpenFGA does not confirm the access of %s: run the backfill "+
		"with --apply, or see `tuplesync explain %s`", some(slices.Compact(names)), lacks[0].key)
	return verdict, nil
}

// keepNeededComposites keeps each role whose deletion would cost someone a role that stays. That
// may in turn keep the composites above it.
func keepNeededComposites(verdicts []*Verdict) {
	going := map[*keycloak.Role]bool{}
	for _, verdict := range verdicts {
		going[verdict.role] = verdict.Reason == ""
	}
	for settled := false; !settled; {
		settled = true
		for _, verdict := range verdicts {
			if !going[verdict.role] {
				continue
			}
			verdict.Reason = lossThrough(verdict.role, going)
			if verdict.Reason != "" {
				going[verdict.role] = false
				settled = false
			}
		}
	}
}

// lossThrough says who has a role that stays only by way of a composite, if anyone does.
func lossThrough(composite *keycloak.Role, going map[*keycloak.Role]bool) string {
	for _, child := range keycloak.SortedRoles(maps.Keys(composite.Gives)) {
		if going[child] {
			continue
		}
		keepers := child.HoldersWithout(going)
		var names []string
		for _, holder := range composite.Holders() {
			if !keepers[holder] {
				names = append(names, nameOf(holder))
			}
		}
		if len(names) > 0 {
			return fmt.Sprintf("it gives %s, which stays, and which %s would lose: "+
				"give that role another way, or take it out of this one", child, some(names))
		}
	}
	return ""
}

// some names the first few.
func some(names []string) string {
	const shown = 5
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
