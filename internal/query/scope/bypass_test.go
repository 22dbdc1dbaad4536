package scope

import (
	"testing"

	openfga "github.com/openfga/go-sdk"
	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/rules"
)

func modelWith(types ...string) *model.Model {
	admin := map[string]openfga.Userset{adminRelation: {This: &map[string]any{}}}
	definitions := []openfga.TypeDefinition{{Type: adminType, Relations: &admin}}
	for _, name := range types {
		definitions = append(definitions, openfga.TypeDefinition{Type: name})
	}
	return model.New(openfga.AuthorizationModel{TypeDefinitions: definitions})
}

func TestWhoseAdminsSeeEverything(t *testing.T) {
	caipe := &rules.Rules{Datasource: rules.Datasource{Types: caipeTypes}}
	own := &rules.Rules{Datasource: rules.Datasource{Types: []string{"knowledge_base"}}}
	both, one := modelWith(caipeTypes...), modelWith("knowledge_base")

	const byDefault, named = "organization:caipe", "organization:acme"
	assert.Equal(t, bypass{organization: byDefault}, Settings{}.bypass(caipe, both))
	assert.Equal(t, bypass{organization: byDefault, unsure: true}, Settings{}.bypass(nil, both))
	assert.Equal(t, bypass{organization: named}, Settings{OrgKey: "acme"}.bypass(nil, one))
	assert.Zero(t, Settings{}.bypass(own, both))
	assert.Zero(t, Settings{}.bypass(caipe, one))
	assert.Zero(t, Settings{}.bypass(nil, one))
	assert.Zero(t, Settings{OrgKey: "acme", NoBypass: true}.bypass(caipe, both))
}
