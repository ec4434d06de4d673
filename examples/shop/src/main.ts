import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AuditModule } from 'nestjs-annal';
import { DemoAuthGuard } from './demo-auth.guard.js';
import { ProductsController } from './products.controller.js';

@Module({
  imports: [
    AuditModule.forRoot({ guards: [DemoAuthGuard], eventTypes: { price_changed: { category: 'shop' } } }),
  ],
  controllers: [ProductsController],
})
class AppModule {}

const app = await NestFactory.create(AppModule);
app.enableShutdownHooks();
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
console.log(`The shop is at ${await app.getUrl()}`);
