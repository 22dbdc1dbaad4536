package modelfile

import (
	"context"
	"fmt"

	openfgav1 "github.com/openfga/api/proto/openfga/v1"
	"github.com/openfga/openfga/pkg/typesystem"
	"google.golang.org/protobuf/proto"
)

const (
	// anyStoreID has the form that a request's own validation asks for.
	anyStoreID = "01ARZ3NDEKTSV4RRFFQ69G5FAV"

	// These are OpenFGA's defaults, which a server may have raised.
	defaultMaxTypes = 100
	defaultMaxBytes = 256 << 10
)

// validate runs the two checks that OpenFGA runs on a model that is written to it.
func (d draft) validate() error {
	request := &openfgav1.WriteAuthorizationModelRequest{
		StoreId:         anyStoreID,
		SchemaVersion:   d.model.GetSchemaVersion(),
		TypeDefinitions: d.model.GetTypeDefinitions(),
		Conditions:      d.model.GetConditions(),
	}
	err := request.Validate()
	if err == nil {
		_, err = typesystem.NewAndValidate(context.Background(), d.model)
	}
	if err == nil {
		return nil
	}
	says := "OpenFGA would refuse the model: " + oneLine(err.Error())
	if at, column, found := d.locate(err.Error()); found {
		return at.source.errorAt(at.line, column, says)
	}
	return fmt.Errorf("%s: %s", d.path, says)
}

func (d draft) warnings() (warnings []string) {
	if types := len(d.model.GetTypeDefinitions()); types > defaultMaxTypes {
		warnings = append(warnings, fmt.Sprintf("the model has %d types, and OpenFGA takes %d "+
			"unless OPENFGA_MAX_TYPES_PER_AUTHORIZATION_MODEL is raised", types, defaultMaxTypes))
	}
	if size := proto.Size(d.model); size > defaultMaxBytes {
		warnings = append(warnings, fmt.Sprintf("the model has %d bytes, and OpenFGA takes %d "+
			"unless OPENFGA_MAX_AUTHORIZATION_MODEL_SIZE_IN_BYTES is raised",
			size, defaultMaxBytes))
	}
	return warnings
}
