package etcd

import (
	"context"
	"log/slog"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// harmless is an error that a new etcd logs when it is elected before its first
// commit to disk. It tries again by itself.
const harmless = "failed to update storage version"

// zapTo passes on etcd's errors, and its chatter only when debugging.
func zapTo(log *slog.Logger) *zap.Logger { return zap.New(slogCore{log.With("from", "etcd")}) }

type slogCore struct{ log *slog.Logger }

func (c slogCore) Enabled(level zapcore.Level) bool {
	return level >= zapcore.ErrorLevel || level >= zapcore.InfoLevel && c.log.Enabled(context.Background(), slog.LevelDebug)
}

func (c slogCore) With(fields []zapcore.Field) zapcore.Core {
	encoder := zapcore.NewMapObjectEncoder()
	for _, field := range fields {
		field.AddTo(encoder)
	}
	for key, value := range encoder.Fields {
		c.log = c.log.With(key, value)
	}
	return c
}

func (c slogCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(entry.Level) {
		return checked.AddCore(entry, c)
	}
	return checked
}

func (c slogCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	level := slog.LevelDebug
	if entry.Level >= zapcore.ErrorLevel && entry.Message != harmless {
		level = slog.LevelWarn
	}
	c.With(fields).(slogCore).log.Log(context.Background(), level, entry.Message)
	return nil
}

func (slogCore) Sync() error { return nil }
