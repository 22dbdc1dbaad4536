package sandbox

import (
	"context"
	"errors"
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
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
)

// embedOpenFGA starts a server on SQLite, with only its HTTP API. It is put together here
// because OpenFGA's own runner takes SIGTERM for itself, and would stop before the
// worker has drained.
func embedOpenFGA(ctx context.Context, address, dir string) (embeddedServer, error) {
	service, err := newService(dir)
	if err != nil {
		return embeddedServer{}, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		service.Close()
		return embeddedServer{}, err
	}
	gateway, closeGateway, err := newGateway(ctx, service)
	if err != nil {
		service.Close()
		return embeddedServer{}, errors.Join(err, listener.Close())
	}
	web := &http.Server{Handler: gateway, ReadHeaderTimeout: 5 * time.Second}
	go func() { _ = web.Serve(listener) }()
	stop := sync.OnceFunc(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		if err := web.Shutdown(ctx); err != nil {
			_ = web.Close()
		}
		closeGateway()
		service.Close()
	})
	return embeddedServer{URL: "http://" + listener.Addr().String(), Stop: stop}, nil
}

// newService opens the database in dir, and creates it if need be. Closing the service closes it.
func newService(dir string) (*server.Server, error) {
	path, err := filepath.Abs(filepath.Join(dir, "openfga.sqlite"))
	if err != nil {
		return nil, err
	}
	uri := (&url.URL{Scheme: "file", Path: filepath.ToSlash(path)}).String()
	err = migrate.RunMigrations(migrate.MigrationConfig{
		Engine:      "sqlite",
		URI:         uri,
		Timeout:     startTimeout,
		PingTimeout: startTimeout,
	})
	if err != nil {
		return nil, fmt.Errorf("prepare %s: %w", path, err)
	}
	datastore, err := sqlite.New(uri, sqlcommon.NewConfig())
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	service, err := server.NewServerWithOpts(
		server.WithDatastore(datastore),
		server.WithContinuationTokenSerializer(sqlcommon.NewSQLContinuationTokenSerializer()),
	)
	if err != nil {
		datastore.Close()
		return nil, err
	}
	return service, nil
}

// newGateway returns the HTTP API and a function that closes it. It goes through gRPC in memory,
// since the gateway cannot stream from a service directly.
func newGateway(ctx context.Context, service *server.Server) (http.Handler, func(), error) {
	pipe := bufconn.Listen(1 << 20)
	rpc := grpc.NewServer()
	dial := func(ctx context.Context, _ string) (net.Conn, error) { return pipe.DialContext(ctx) }
	conn, err := grpc.NewClient("passthrough:///openfga",
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithContextDialer(dial))
	if err != nil {
		return nil, nil, err
	}
	openfgav1.RegisterOpenFGAServiceServer(rpc, service)
	go func() { _ = rpc.Serve(pipe) }()
	gateway := runtime.NewServeMux(runtime.WithErrorHandler(encodeError))
	_ = openfgav1.RegisterOpenFGAServiceHandler(ctx, gateway, conn) // It always returns nil.
	return gateway, func() {
		_ = conn.Close()
		rpc.Stop()
	}, nil
}

// encodeError gives errors the form that a real OpenFGA gives them.
func encodeError(
	ctx context.Context, _ *runtime.ServeMux, _ runtime.Marshaler,
	w http.ResponseWriter, r *http.Request, err error,
) {
	code := servererrors.ConvertToEncodedErrorCode(status.Convert(err))
	encoded := servererrors.NewEncodedError(code, err.Error())
	httpmiddleware.CustomHTTPErrorHandler(ctx, w, r, encoded)
}
