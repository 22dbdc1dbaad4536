package embedded

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"sync"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	openfgav1 "github.com/openfga/api/proto/openfga/v1"
	httpmiddleware "github.com/openfga/openfga/pkg/middleware/http"
	"github.com/openfga/openfga/pkg/server"
	servererrors "github.com/openfga/openfga/pkg/server/errors"
	"github.com/openfga/openfga/pkg/storage/migrate"
	"github.com/openfga/openfga/pkg/storage/sqlcommon"
	"github.com/openfga/openfga/pkg/storage/sqlite"
	"google.golang.org/grpc/status"
)

// migrating guards the global state of OpenFGA's migration library.
var migrating sync.Mutex

// OpenFGA starts a server on SQLite, with only its HTTP API. It is put together here
// because OpenFGA's own runner takes SIGTERM for itself, and would stop before the
// worker has drained. maxTuplesPerWrite may be 0 for the default.
func OpenFGA(ctx context.Context, address, dir string, maxTuplesPerWrite int, options ...server.OpenFGAServiceV1Option) (Server, error) {
	path, err := filepath.Abs(filepath.Join(dir, "openfga.sqlite"))
	if err != nil {
		return Server{}, err
	}
	uri := (&url.URL{Scheme: "file", Path: filepath.ToSlash(path)}).String()
	migrating.Lock()
	err = migrate.RunMigrations(migrate.MigrationConfig{Engine: "sqlite", URI: uri, Timeout: startTimeout, PingTimeout: startTimeout})
	migrating.Unlock()
	if err != nil {
		return Server{}, fmt.Errorf("prepare %s: %w", path, err)
	}
	datastore, err := sqlite.New(uri, sqlcommon.NewConfig(sqlcommon.WithMaxTuplesPerWrite(maxTuplesPerWrite)))
	if err != nil {
		return Server{}, fmt.Errorf("open %s: %w", path, err)
	}
	service, err := server.NewServerWithOpts(append(options,
		server.WithDatastore(datastore), server.WithContinuationTokenSerializer(sqlcommon.NewSQLContinuationTokenSerializer()))...)
	if err != nil {
		datastore.Close()
		return Server{}, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		service.Close()
		return Server{}, err
	}
	gateway := runtime.NewServeMux(runtime.WithErrorHandler(encodeError))
	_ = openfgav1.RegisterOpenFGAServiceHandlerServer(ctx, gateway, service) // It returns no error but nil.
	web := &http.Server{Handler: gateway, ReadHeaderTimeout: 5 * time.Second}
	go func() { _ = web.Serve(listener) }()
	return Server{URL: "http://" + listener.Addr().String(), Stop: sync.OnceFunc(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		if web.Shutdown(ctx) != nil {
			_ = web.Close()
		}
		service.Close()
	})}, nil
}

func encodeError(ctx context.Context, _ *runtime.ServeMux, _ runtime.Marshaler, w http.ResponseWriter, r *http.Request, err error) {
	code := servererrors.ConvertToEncodedErrorCode(status.Convert(err))
	httpmiddleware.CustomHTTPErrorHandler(ctx, w, r, servererrors.NewEncodedError(code, err.Error()))
}
