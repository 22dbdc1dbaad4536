package scope

import (
	"errors"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/rules"
)

const (
	adminType     = "organization"
	adminRelation = "admin"
	caipeOrgKey   = "caipe"
)

// caipeTypes are the types of a datasource in CAIPE's layout.
var caipeTypes = []string{"knowledge_base", "data_source"}

var errRulesUnknown = errors.New("the worker is still waiting for the ledger, " +
	"whose rules decide an organization admin's scope: try again, or set CAIPE_ORG_KEY")

// bypass says whose admins see everything. The zero value is nobody's.
type bypass struct {
	organization string
	// unsure is set while it depends on rules that are not loaded.
	unsure bool
}

// bypass says whose admins see everything. Outside CAIPE's layout the default is nobody's, since
// any user may be able to name an organization "caipe" there. applied is nil while the rules are
// not loaded.
func (s Settings) bypass(applied *rules.Rules, live *model.Model) bypass {
	switch {
	case s.NoBypass || !live.HasRelation(adminType, adminRelation):
		return bypass{}
	case s.OrgKey != "":
		return bypass{organization: adminType + ":" + s.OrgKey}
	}
	for _, name := range caipeTypes {
		ruledOut := applied != nil && !slices.Contains(applied.Datasource.Types, name)
		if !live.HasType(name) || ruledOut {
			return bypass{}
		}
	}
	return bypass{organization: adminType + ":" + caipeOrgKey, unsure: applied == nil}
}
