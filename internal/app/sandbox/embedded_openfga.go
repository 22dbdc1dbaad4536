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
	path, err := filepath.Abs(filepath.Join(dir, "openfga.sqlite"))
	if err != nil {
		return embeddedServer{}, err
	}
	uri := (&url.URL{Scheme: "file", Path: filepath.ToSlash(path)}).String()
	err = migrate.RunMigrations(migrate.MigrationConfig{Engine: "sqlite", URI: uri, Timeout: startTimeout, PingTimeout: startTimeout})
	if err != nil {
		return embeddedServer{}, fmt.Errorf("prepare %s: %w", path, err)
	}
	datastore, err := sqlite.New(uri, sqlcommon.NewConfig())
	if err != nil {
		return embeddedServer{}, fmt.Errorf("open %s: %w", path, err)
	}
	service, err := server.NewServerWithOpts(server.WithDatastore(datastore), server.WithContinuationTokenSerializer(sqlcommon.NewSQLContinuationTokenSerializer()))
	if err != nil {
		datastore.Close()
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
	return embeddedServer{URL: "http://" + listener.Addr().String(), Stop: sync.OnceFunc(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		if web.Shutdown(ctx) != nil {
			_ = web.Close()
		}
		closeGateway()
		service.Close()
	})}, nil
}

// newGateway goes through gRPC in memory, since the gateway cannot stream from a service directly.
func newGateway(ctx context.Context, service *server.Server) (http.Handler, func(), error) {
	pipe, rpc := bufconn.Listen(1<<20), grpc.NewServer()
	conn, err := grpc.NewClient("passthrough:///openfga", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return pipe.DialContext(ctx) }))
	if err != nil {
		return nil, nil, err
	}
	openfgav1.RegisterOpenFGAServiceServer(rpc, service)
	go func() { _ = rpc.Serve(pipe) }()
	gateway := runtime.NewServeMux(runtime.WithErrorHandler(encodeError))
	_ = openfgav1.RegisterOpenFGAServiceHandler(ctx, gateway, conn) // It returns no error but nil.
	return gateway, func() {
		_ = conn.Close()
		rpc.Stop()
	}, nil
}

func encodeError(ctx context.Context, _ *runtime.ServeMux, _ runtime.Marshaler, w http.ResponseWriter, r *http.Request, err error) {
	code := servererrors.ConvertToEncodedErrorCode(status.Convert(err))
	httpmiddleware.CustomHTTPErrorHandler(ctx, w, r, servererrors.NewEncodedError(code, err.Error()))
}
