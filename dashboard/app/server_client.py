"""The name under which `kinelive.server` imports the client."""

from dashboard.server_client import ServerClient as ServerClient
